import asyncio
import json
import logging
import os
import pty
from pathlib import Path

import numpy as np
import pytest

from mbmap.errors import InputError
from mbmap.model.demand import NO_RATES
from mbmap.roadside import Count, Level
from mbmap_agent.kinds import build
from mbmap_agent.sensors.beacons import METRES_PER_DEGREE
from mbmap_agent.sensors.rates import SILENCE_S, RateEstimator
from mbmap_agent.sensors.tally import Lane, Tally
from tests.support.needs import shared
from tests.support.stories import fork_scenario

NORTHBOUND = {"lon": 0, "lat": 0, "heading": 0}


def sensor(kind, **settings):
    source = {} if kind == "gpio" else {"path": "unused"}
    return build("sensors", {"kind": kind, **source, **settings}, "s1", Path())


def seen(sensor, timed_lines):
    return [lane for time, line in sorted(timed_lines) for lane in sensor.see(line, time)]


def bsm(name, north_m, east_m=0, heading=0, speed=20):
    position = {"latitude": north_m / METRES_PER_DEGREE, "longitude": east_m / METRES_PER_DEGREE}
    core = {"id": name, "position": position, "heading": heading, "speed": speed}
    return json.dumps({"payload": {"data": {"coreData": core}}}).encode()


def drive(name, start_s=0.0, east_m=0, heading=0):
    """Ten beacons a second, from 200 m before the circle's centre to 200 m after it."""
    names = name if callable(name) else lambda _: name
    return [(start_s + n / 10, bsm(names(n), 2 * n - 200, east_m, heading)) for n in range(200)]


@pytest.mark.parametrize(
    ("beacons", "vehicles"),
    [
        (drive("a"), 1),
        (drive("a") + drive("b", 2), 2),
        (drive("a") + drive("a", 600), 2),
        (drive(lambda n: "old" if n < 100 else "new"), 1),
        (drive("a") + drive("b", 0.05, east_m=1)[100:], 2),
        (drive("a", heading=180), 0),
        (drive("a", heading=350), 1),
        (drive("a", east_m=80), 0),
        (drive("a", heading="unavailable"), 0),
        ([(n, bsm("parked", n % 3, speed=0.2)) for n in range(3600)], 0),
        (drive("a")[:100] + [(10 + n, bsm("a", 0, speed=n % 4)) for n in range(3600)], 1),
    ],
    ids=str.split("one two returns rotates abreast opposite askew aside unknown parked parks"),
)
def test_each_vehicle_that_passes_counts_once(beacons, vehicles):
    assert len(seen(sensor("bsm", **NORTHBOUND), beacons)) == vehicles


@pytest.mark.parametrize(("log", "units"), [("ode_bsmLogDuringEvent", 2), ("ode_bsmTx", 1)])
def test_real_bsm_logs_of_standing_test_units(log, units):
    lines = shared(f"data/sensors/{log}.json").read_bytes().splitlines()
    place = {"lon": -105.0318, "lat": 40.5658, "heading": 250}
    timed = [(n / 10, line) for n, line in enumerate(lines)]
    assert not seen(sensor("bsm", **place), timed)
    assert len(seen(sensor("bsm", **place, least_speed_kmh=0, heading_within=180), timed)) == units


def test_real_beacons_give_their_right_values():
    current = shared("data/sensors/ode_bsm_current_schema.json").read_bytes()
    beacon = sensor("bsm", **NORTHBOUND).read(current)
    assert beacon == ("31325433", -105.0317754, 40.5659938, 313.25, 0.28)
    beacon = sensor("cam", **NORTHBOUND).read(shared("data/sensors/orange_cam.json").read_bytes())
    assert beacon == (123456, -0.6528173, 44.7758076, 303.7, 0.21)


@pytest.mark.parametrize(
    "wrapped", ["%s", '{"MessageFrame": %s}', '{"metadata": {}, "payload": {"data": %s}}']
)
@pytest.mark.parametrize("spelled", [int, str])
def test_a_bsm_in_j2735s_own_frame_and_units(wrapped, spelled):
    def read(**numbers):
        core = {"id": "AB", **{name: spelled(number) for name, number in numbers.items()}}
        frame = {"messageId": 20, "value": {"BasicSafetyMessage": {"coreData": core}}}
        return sensor("bsm", **NORTHBOUND).read((wrapped % json.dumps(frame)).encode())[1:]

    known = read(long=-1050317754, lat=405659938, heading=25060, speed=14)
    assert known == (-105.0317754, 40.5659938, 313.25, 0.28)
    assert read(long=1800000001, lat=900000001, heading=28800, speed=8191) == (None,) * 4


@pytest.mark.parametrize(
    ("kind", "heading", "speed", "latitude", "vehicles"),
    [
        (5, 3590, 900, 0, 1),
        (5, 3601, 900, 0, 0),
        (5, 0, 16383, 0, 0),
        (5, 0, 900, 900000001, 0),
        (1, 0, 900, 0, 0),
    ],
)
def test_a_version_2_cam_counts_unless_it_is_unknown_or_no_vehicle(
    kind, heading, speed, latitude, vehicles
):
    motion = {"heading": {"value": heading}, "speed": {"value": speed}}
    message = {
        "station_id": 7,
        "basic_container": {
            "station_type": kind,
            "reference_position": {"latitude": latitude, "longitude": 0},
        },
        "high_frequency_container": {"basic_vehicle_container_high_frequency": motion},
    }
    line = json.dumps({"message": message}).encode()
    assert len(seen(sensor("cam", **NORTHBOUND), [(0, line), (1, line)])) == vehicles


def frigate(name, zones=("road",), **others):
    after = {"id": name, "label": "car", "entered_zones": zones, "position_changes": 1, **others}
    return json.dumps({"type": "update", "after": after}).encode()


def test_frigate_counts_a_moving_car_once_and_its_turn_once():
    camera = sensor("frigate", zone="road", next_links={"left": "c"})
    events = [frigate("a", []), frigate("a"), frigate("a"), *[frigate("a", ["road", "left"])] * 2]
    assert seen(camera, enumerate(events)) == [Lane(), Lane(next_link="c")]
    others = [
        frigate("p", label="person"),
        frigate("f", false_positive=True),
        frigate("z", ["yard"]),
    ]
    assert not seen(camera, enumerate(others))


def test_frigate_counts_a_parked_car_at_most_once():
    arrives = [(0, frigate("a")), (60, frigate("a", stationary=True)), (7200, frigate("a"))]
    found_again = [(100 * n, frigate(f"again{n}", position_changes=0)) for n in range(50)]
    assert len(seen(sensor("frigate"), arrives + found_again)) == 1


def test_a_traveller_that_names_its_flow_is_counted_to_it():
    greetings = [(n, b'{"id": %d, "flow": "right"}' % (n // 10)) for n in range(30)]
    assert seen(sensor("travellers"), greetings) == [Lane(flow="right")] * 3
    assert seen(sensor("travellers"), [(0, b'{"id": 1, "flow": 12}')]) == [Lane(flow="12")]


def test_a_lane_is_empty_only_while_it_was_lately_used():
    tally, bus = Tally(60, per_vehicle=0.5), Lane(flow="bus")
    tally.add(bus)
    assert tally.close(0, 60) == [Count(2, 60, "bus")]
    tally.add(Lane())
    assert tally.close(60, 120) == [Count(0, 60, "bus"), Count(2, 60)]
    tally.add(Lane())
    assert tally.close(SILENCE_S, SILENCE_S + 60) == [Count(2, 60)]


async def total(sensor, wanted, act):
    """Start the sensor, act once it listens, and add its counts up until there are enough."""

    async def add_up():
        vehicles = 0
        async for count in sensor.counts():
            if (vehicles := vehicles + count.vehicles / count.share) >= wanted:
                return vehicles
        return vehicles

    adding = asyncio.create_task(add_up())
    await asyncio.sleep(0.3)
    await asyncio.to_thread(act)
    return await asyncio.wait_for(adding, 60)


async def test_a_counter_on_a_serial_port():
    controller, port = pty.openpty()
    counter = sensor("counter", path=os.ttyname(port), baud=9600, share=0.5)
    lines = b'010\r\n1.200\nnoise\r2.0\n{"vehicles": 3, "seconds": 30}\n'
    assert await total(counter, 30, lambda: os.write(controller, lines)) == 30


async def test_pulses_on_a_pipe_from_writers_that_come_and_go(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")

    def write():
        for line in (b"ON\nOFF\n", b"x" * 200_000 + b"ON\n", b"O", b"N\nOFF\n"):
            pipe.write_bytes(line)

    assert await total(sensor("pulses", path=str(pipe), only="ON", interval_s=0.1), 2, write) == 2


async def test_pulses_on_gpio_pins(monkeypatch):
    from gpiozero import Device
    from gpiozero.pins.mock import MockFactory

    monkeypatch.setattr(Device, "pin_factory", MockFactory())

    def axles():
        for pin in map(Device.pin_factory.pin, [17, 17, 27, 27, 27, 27]):
            pin.drive_low()
            pin.drive_high()

    tube = sensor("gpio", pins=[17, 27], pulses_per_vehicle=2, bounce_s=0, interval_s=0.1)
    assert await total(tube, 3, axles) == 3


def speeds(sensor, timed_lines):
    tally = Tally(30, 1)
    for vehicle in seen(sensor, timed_lines):
        tally.add(vehicle)
    return [(count.vehicles, count.speed) for count in tally.close(0, 30)]


def test_beacons_give_their_speed():
    assert speeds(sensor("bsm", **NORTHBOUND), drive("a") + drive("b", 2)) == [(2, 72)]


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"unit": "km/h"}, (3, 30)),
        ({"unit": "mph", "direction": "negative"}, (1, 80.5)),
        ({"unit": "m/s", "direction": "both", "gap_s": 1.5}, (2, 126)),
    ],
)
def test_a_radar_counts_and_times_one_direction(settings, count):
    lines = b"20", b'{"speed": "40.0"}', b"30\r", b"0", b"-50"
    assert speeds(sensor("radar", **settings), enumerate(lines)) == [count]


@pytest.mark.parametrize("line", [b"nan", b"1e9", b"fast", b'{"range": 3}'])
def test_a_radar_refuses_what_is_no_speed(line):
    with pytest.raises(ValueError):  # noqa: PT011 - its text is never shown
        sensor("radar", unit="km/h").see(line, 0)


async def test_an_input_reads_numbers_and_words_and_passes_over_the_rest(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = os.open(pipe, os.O_RDWR)
    os.write(writer, b'{"cars": 97}\n{"vans": 1}\n{"cars": "nan"}\n{"cars": "OFF"}\n')
    levels = sensor("input", name="lot", path=str(pipe), field="cars").counts()
    assert [await anext(levels), await anext(levels)] == [Level("lot", 97), Level("lot", 0)]
    await levels.aclose()
    os.close(writer)


async def test_an_input_follows_a_pin(monkeypatch):
    from gpiozero import Device
    from gpiozero.pins.mock import MockFactory

    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    levels = build(
        "sensors", {"kind": "input", "name": "full", "pin": 4, "settle_s": 0}, "", Path()
    )
    levels = levels.counts()
    assert await anext(levels) == Level("full", 0)
    Device.pin_factory.pin(4).drive_low()
    assert await anext(levels) == Level("full", 1)
    await levels.aclose()


async def test_no_id_or_plate_is_kept_or_logged(tmp_path, caplog):
    os.mkfifo(pipe := tmp_path / "pipe")
    camera = sensor("frigate", path=str(pipe), interval_s=0.1)
    lines = [
        b'{"after": {"id": ["SECRET1"]}}',
        frigate("SECRET2", recognized_license_plate="SECRET3"),
    ]
    with caplog.at_level(logging.DEBUG):
        assert await total(camera, 1, lambda: pipe.write_bytes(b"\n".join([*lines, b""]))) == 1
    assert "dropped a line: Expected `str`, got `array` - at `$.after.id`" in caplog.text
    assert "SECRET" not in caplog.text + repr(vars(camera._counted))


@pytest.mark.parametrize(("vehicles", "minutes"), [(50, 12), (0, 60), (5000, 1)])
def test_a_stuck_or_dead_sensor_falls_back_to_the_prior_and_says_so(vehicles, minutes):
    outlook, counts = fork_scenario().outlooks["s1"], RateEstimator()
    for minute in range(minutes):
        assert counts.sensor != "stuck"
        counts.add(Count(vehicles, 60), outlook, 60 * minute)
    assert (counts.sensor, counts.rates) == ("stuck", NO_RATES)
    counts.add(Count(17, 60), outlook, 60 * minutes)
    assert (counts.sensor, counts.rates) == ("live", NO_RATES)


def test_a_sensor_that_sees_few_vehicles_is_neither_stuck_nor_jumpy():
    outlook, counts, tally = fork_scenario().outlooks["s1"], RateEstimator(), Tally(60, share=0.01)
    expected, began, rates = outlook.volumes.sum() / 60 * 0.01, 0, set()
    for minute, vehicles in enumerate(np.random.default_rng(0).poisson(expected, 1440), 1):
        for _ in range(vehicles):
            tally.add(Lane())
        if vehicles:
            counts.add(*tally.close(began, 60 * minute), outlook, began := 60 * minute)
            assert counts.sensor == "live"
            rates.add(counts.rates.total)
    assert len(rates) < 30


def test_an_empty_hour_is_no_fault_of_a_sensor_that_sees_few_vehicles():
    outlook, counts = fork_scenario().outlooks["s1"], RateEstimator()
    counts.add(Count(0, 3600, share=0.001), outlook, 3600)
    assert counts.sensor == "live"


@pytest.mark.parametrize(("has_sensor", "state"), [(True, "silent"), (False, "none")])
def test_a_sensor_that_is_dead_from_the_start_is_silent(has_sensor, state):
    counts = RateEstimator(has_sensor)
    counts.expire(100)
    assert counts.sensor == "none"
    counts.expire(100 + SILENCE_S)
    assert counts.sensor == state


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"kind": "bms"}, "did you mean bsm"),
        ({"kind": "bsm", "path": "p"}, "bsm needs lon, lat, heading"),
        ({"kind": "pulses", "pth": "p"}, "did you mean path"),
        ({"kind": "pulses"}, "either path"),
        ({"kind": "pulses", "path": "p", "share": 0}, "share: Expected"),
        (
            {"kind": "pulses", "mqtt": {"broker": "mqtt://127.0.0.1", "topic": "a#"}},
            "not an MQTT topic",
        ),
        ("pulses", "needs a table"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        build("sensors", table, "s1", Path())
