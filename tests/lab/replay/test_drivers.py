"""What drivers got, against following each vehicle by hand and against the objective."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from msgspec import structs

from mbmap.engine.algorithms import plan_in_order
from mbmap.files.folder import read_folder
from mbmap.model.entities import Audience
from mbmap_lab.city import generate_city
from mbmap_lab.replay.day import Window, generated_day, recorded_day
from mbmap_lab.replay.demand import Demand, generated_demand, other_trips
from mbmap_lab.replay.drivers import Drivers
from mbmap_lab.replay.routes import Routes, Vehicles

HOUR = Window(0, 3600, 8)
AUDIENCES = [Audience(), Audience("en"), Audience("fr"), Audience("fr", "truck")]


def varied_city(seed):
    """With audiences, events on two links, routes that loop, and a useless last few seconds."""
    city, random = generate_city(8, seed), Random(seed)
    links = city.traffic.links
    back = {(link.target, link.source): i for i, link in enumerate(links)}

    def varied(flow):
        there, last = flow.route, links[flow.route[-1]]
        route = (*there, back[last.source, last.target], there[-1])
        return flow._replace(route=random.choice([there, route]), audience=random.choice(AUDIENCES))

    curve = ((0.0, 0.0), (60.0, 1.0), (600.0, 0.3))
    roads = replace(city.traffic, flows=list(map(varied, city.traffic.flows)), lead_curve=curve)
    events = [
        structs.replace(e, links=(*{*e.links, random.choice(links).id},)) for e in city.events
    ]
    messages = [structs.replace(m, audience=random.choice(AUDIENCES)) for m in city.messages]
    return replace(city, traffic=roads, events=events, messages=messages)


def followed_by_hand(day, vehicles, schedule):
    city, found = day.scenario, Counter()
    messages = {message.id: message for message in city.messages}

    def moment(time):
        return max(i for i, start in enumerate(day.moments) if start <= time)

    for route, time in zip(*vehicles, strict=True):
        flow, seen, met, unused = city.traffic.flows[route], [], set(), []
        for link in (city.traffic.links[i] for i in flow.route):
            shown = schedule[moment(time)]
            seen += [(time, shown[device.id]) for device in city.devices if device.link == link.id]
            for device in city.devices:
                if device.link == link.id and time < day.window.length_s:
                    found["readings"] += len(shown[device.id])
                    unused += map(messages.get, shown[device.id])
            for number, event in enumerate(city.events):
                if link.id not in event.links or event.id in met:
                    continue
                met.add(event.id)
                useful = [
                    m for m in unused if event.id in m.events and m.audience.suits(flow.audience)
                ]
                found["useful_readings"] += len(useful)
                unused = [message for message in unused if message not in useful]
                if time >= day.window.length_s or not day.active[moment(time), number]:
                    continue
                worths = []
                for passed, names in seen:
                    weights = [
                        message.weight
                        for message in map(messages.get, names)
                        if event.id in message.events and message.audience.suits(flow.audience)
                    ]
                    factor = np.interp(time - passed, *zip(*city.traffic.lead_curve, strict=True))
                    is_same_spell = day.active[moment(passed) : moment(time), number].all()
                    if weights and factor > 0 and is_same_spell:
                        worths.append(event.severity * max(weights) * factor)
                found["informed" if worths else "missed"] += 1
                found["repeated"] += len(worths[1:])
                found["benefit"] += max(worths, default=0)
            time += link.travel_s
    return found


@pytest.mark.parametrize("seed", range(3))
def test_a_tally_is_what_following_each_vehicle_gives(seed):
    city, random = varied_city(seed), np.random.default_rng(seed)
    day = generated_day(city, HOUR, 0.85, random)
    vehicles = Vehicles(
        random.integers(len(city.traffic.flows), size=1500), 3600 * random.random(1500)
    )
    schedule = [
        {
            d.id: tuple(name for name in own.message_ids if random.random() < 0.6)
            for d in city.devices
        }
        for own in day.event_indexes
    ]
    halves = [Vehicles(*(column[half] for column in vehicles)) for half in np.s_[:700, 700:]]
    tally = Drivers(day, Routes(city, city.traffic.flows), halves, random).tally(schedule)
    expected = followed_by_hand(day, vehicles, schedule)
    assert min(expected.values()) > 0
    assert {name: getattr(tally, name) for name in expected} == pytest.approx(expected)


def test_an_hour_of_the_folders_traffic_gets_the_benefit_of_the_objective():
    city = varied_city(4)
    flows = [flow._replace(volume=round(flow.volume)) for flow in city.traffic.flows]
    city = replace(city, traffic=replace(city.traffic, flows=flows))
    routes = np.repeat(np.arange(len(flows)), [flow.volume for flow in flows])
    day, plan = recorded_day(city, HOUR), plan_in_order(city.matrix())
    vehicles = Vehicles(routes, np.zeros(len(routes)))
    drivers = Drivers(day, Routes(city, flows), [vehicles], np.random.default_rng(0))
    tally = drivers.tally([plan] * len(day.moments))
    assert tally.benefit == pytest.approx(city.matrix().benefit(plan))
    assert 0 < tally.benefit < drivers.ceiling
    assert tally.changes_per_hour == 0


def test_a_missed_device_tells_nothing_and_the_next_one_may(fork):
    city = read_folder(fork)
    city = replace(city, devices=[structs.replace(d, miss=0.5) for d in city.devices])
    day, vehicles = recorded_day(city, HOUR), Vehicles(np.zeros(40_000, int), np.zeros(40_000))
    drivers = Drivers(day, Routes(city, city.traffic.flows), [vehicles], np.random.default_rng(0))
    once = drivers.tally([{"s1": ("crash",)}] * 12)
    twice = drivers.tally([{"s1": ("crash",), "s2": ("crash",)}] * 11 + [{"s1": ("crash",)}])
    assert (once.informed, once.repeated) == pytest.approx((20_000, 0), rel=0.03)
    assert (twice.informed, twice.repeated) == pytest.approx((30_000, 10_000), rel=0.03)
    assert twice.changes_per_hour == 0.5


def test_recorded_vehicles_set_out_once_and_within_their_times():
    lines = [(0, 100, 2000, 500), (1, 0, 1, 7), (2, -3600, 3600, 20_000), (3, 4000, 5000, 9)]
    groups = Demand(*map(np.array, zip(*lines, strict=True))).departures(
        HOUR, np.random.default_rng(0)
    )
    flows, times = map(np.concatenate, zip(*groups, strict=True))
    assert np.bincount(flows).tolist() == [500, 7, pytest.approx(10_000, rel=0.03)]
    assert 100 <= times[flows == 0].min() < times[flows == 0].max() < 2000
    assert np.histogram(times[flows == 2], 4, (0, 3600))[0] == pytest.approx([2500] * 4, rel=0.1)


def test_generated_demand_peaks_at_the_folders_volumes():
    roads = generate_city(60).traffic
    demand = generated_demand(roads, Window(0, 86_400, 0), np.random.default_rng(0))
    by_hour = np.bincount((demand.starts // 3600).astype(int), demand.vehicles)
    assert by_hour[16] == pytest.approx(sum(flow.volume for flow in roads.flows), rel=0.15)
    assert by_hour[2] < by_hour[16] / 8


@pytest.mark.parametrize("share", [0.1, 0.5, 0.95, 1])
def test_generated_events_are_active_for_their_share_of_the_day(share):
    day = generated_day(
        generate_city(60), Window(0, 7 * 86_400, 0), share, np.random.default_rng(0)
    )
    assert day.active.mean() == pytest.approx(share, abs=0.02)


def test_other_trips_differ_and_give_the_same_volumes_at_the_detectors():
    roads = generate_city(30).traffic
    counted = range(0, len(roads.links), 7)
    roads = replace(roads, detectors={f"d{n}": roads.links[n].id for n in counted})
    other = other_trips(roads, np.random.default_rng(0))
    ours, theirs = (
        [sum(flow.volume * flow.route.count(link) for flow in own.flows) for link in counted]
        for own in (roads, other.roads)
    )
    assert theirs == pytest.approx(ours, rel=0.03)
    assert other.moved > 0.2
