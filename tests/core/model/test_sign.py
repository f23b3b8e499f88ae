import pytest
from msgspec.structs import replace

from mbmap import api
from mbmap.engine.algorithms import ALGORITHMS
from mbmap.engine.constraints import Rules
from mbmap.model.entities import Device, Event, Link, Message
from mbmap.model.overrides import Override
from mbmap.model.scenario import Outlook
from mbmap.model.sign import Policy
from mbmap.protocol.codec import decode, encode
from mbmap.signs.multi import Face, in_one_line
from mbmap.signs.style import built_in
from mbmap_cli.sign_review import signs_in_plan, upcoming_events
from tests.support.freeway import LINKS, MILE, SIGNS, blocked, event, freeway

WARNING = "CRASH / 1 MILE AHEAD / LEFT LANE BLOCKED"


def faces(scenario, algorithm="local-e", upcoming=()):
    plan = api.solve(api.Problem(scenario), algorithm)
    assert plan.benefit - plan.cost <= plan.upper_bound + 1e-6
    signs = signs_in_plan(scenario, plan.assignment, upcoming)
    return {sign.device: in_one_line(sign.multi) for sign in signs if sign.multi}


def forced(scenario, device, *overrides):
    rules = Rules(overrides, scenario.events, scenario.all_messages)
    constraints = rules.on(device, scenario.outlooks[device])
    return constraints.forced if constraints else ()


def test_each_sign_words_a_crash_from_where_it_stands():
    assert faces(freeway([blocked()])) == {
        "last": WARNING,
        "first": "CRASH / AT SNELLING AVE / LEFT LANE BLOCKED",
        "feeder": "CRASH ON I-94 EAST / AT SNELLING AVE / LEFT LANE BLOCKED",
    }


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_last_sign_warns_whatever_a_reading_costs(algorithm):
    assert faces(freeway([blocked()], reading_cost=100), algorithm) == {"last": WARNING}


def test_no_warning_is_forced_from_over_3_km():
    assert faces(freeway([blocked(link="e5", offset_m=0)], reading_cost=100)) == {}


def test_a_sign_warns_if_the_next_is_too_small_to():
    tiny = Device("tiny", 8, "e4", face=Face(1, 8, 1), offset_m=0)
    scenario = freeway([blocked()], devices=[*SIGNS, tiny], reading_cost=100)
    assert faces(scenario) == {"last": WARNING}


def test_the_last_sign_tells_the_worse_of_two():
    shut = event("shut", "e5", "closure", 10, offset_m=1000, closed="all")
    assert faces(freeway([blocked(), shut], reading_cost=100)) == {
        "last": "ROAD CLOSED / PAST DALE ST"
    }


@pytest.mark.parametrize(
    ("worse", "texts", "shown"),
    [
        (event("x", "e5", "wrong_way", 10, offset_m=0), [], "WRONG WAY DRIVER / AT DALE ST"),
        (Event("x", ("e4",), 9), [Message("x", 9, ("x",), text="BRIDGE OUT")], "BRIDGE OUT"),
        (Event("x", ("e5",), 9), [Message("x", 9, ("x",), text="BRIDGE OUT")], WARNING),
        (event("x", "e4", "stall", 9, closed="shoulder"), [], WARNING),
    ],
)
def test_a_warning_gives_way_only_to_what_is_worse_and_as_pressing(worse, texts, shown):
    assert faces(freeway([blocked(), worse], texts, reading_cost=100)) == {"last": shown}


def test_the_last_sign_tells_of_a_closed_exit_unless_its_road_has_worse():
    works = event("works", "off", "roadworks", closed="all", offset_m=300)
    devices = [Device("before", 99, "e2", face=Face()), Device("after", 99, "e3", face=Face())]
    told = faces(freeway([works], devices=devices, reading_cost=100))
    assert told == {"before": "HWY 280 NORTH EXIT / CLOSED / 1 MILE AHEAD"}
    assert forced(freeway([works, blocked(severity=3)], devices=devices), "before") == ()


def test_minor_works_are_not_told_as_far_off_as_a_crash_is():
    links = [link._replace(length_m=2 * MILE) for link in LINKS]
    works = {"what": "roadworks", "blocked": False}
    assert set(faces(freeway([blocked()], links=links))) == {"last", "first"}
    assert set(faces(freeway([blocked(**works)], links=links))) == {"last"}
    assert "first" in faces(freeway([blocked(**works, lanes_closed=2)], links=links))
    assert "first" in faces(freeway([blocked(**works)], links=links, devices=SIGNS[:1]))


def test_works_that_are_not_known_to_close_anything_stay_on_their_road():
    assert set(faces(freeway([event("works", "e2", "roadworks")]))) == {"first"}


def test_far_past_an_exit_another_road_names_it_and_its_own_gives_the_distance():
    links = [link._replace(length_m=6000) if link.id == "e2" else link for link in LINKS]
    assert faces(freeway([blocked(link="e2", offset_m=5000)], links=links)) == {
        "first": "CRASH / 5 MILES AHEAD / LEFT LANE BLOCKED",
        "feeder": "CRASH ON I-94 EAST / PAST VANDALIA ST / LEFT LANE BLOCKED",
    }


def test_a_stall_on_the_shoulder_goes_no_further_than_the_last_sign():
    stall = event("stall", "e4", "stall", 5, offset_m=200, closed="shoulder", side="right")
    assert faces(freeway([stall])) == {"last": "STALLED VEHICLE / 1 MILE AHEAD / ON RIGHT SHOULDER"}


def test_no_sign_tells_of_the_opposite_carriageway_though_drivers_turn_round():
    crash = blocked(link="w4", place="Snelling Ave")
    own_words = Message("typed", 5, ("crash",), text="CRASH")
    scenario = freeway([crash], [own_words])
    assert scenario.outlooks["last"].reach(scenario.event_index) == {"crash"}
    assert faces(scenario) == {}


def test_an_event_behind_a_sign_on_its_own_link_is_not_told_on_it():
    assert "last" not in faces(freeway([blocked(link="e3", offset_m=150)]))
    ahead = faces(freeway([blocked(link="e3", offset_m=200 + MILE / 2)]))
    assert ahead["last"] == "CRASH / 1/2 MILE AHEAD / LEFT LANE BLOCKED"


def test_of_two_permits_for_one_site_signs_tell_only_the_wider():
    site = {"what": "roadworks", "place": "Snelling Ave", "blocked": False}
    events = [blocked("one", **site), blocked("two", lanes_closed=2, **site)]
    assert faces(freeway(events)) == {
        "last": "ROADWORK / 1 MILE AHEAD / LEFT LANES CLOSED",
        "first": "ROADWORK / AT SNELLING AVE / 2 LANES CLOSED",
        "feeder": "ROADWORK ON I-94 E / AT SNELLING AVE / 2 LANES CLOSED",
    }


def test_no_sign_says_that_a_lane_is_closed_where_the_whole_road_is():
    lane = blocked("lane", what="roadworks", blocked=False, severity=9)
    road = replace(event("road", "e4", "closure", closed="all"), links=("e4", "e5"))
    assert not any("LANE" in text for text in faces(freeway([lane, road]), "global-e").values())


def test_drivers_who_join_long_works_midway_are_told_where_they_end():
    works = blocked(link="e1", what="roadworks", place="Huron Blvd", end_place="Dale St")
    told = faces(freeway([replace(works, links=("e1", "e2", "e3", "e4"))]))
    assert told["feeder"] == "ROADWORK ON I-94 E / UP TO DALE ST / LEFT LANE BLOCKED"
    assert "last" not in told


def test_a_closed_exit_is_named_and_never_closes_the_road():
    assert faces(freeway([event("works", "off", "roadworks", closed="all")])) == {
        "first": "HWY 280 NORTH EXIT / CLOSED / 3 MILES AHEAD"
    }


@pytest.mark.parametrize("part", ["street", "entrance"])
def test_what_lies_beside_the_freeway_is_not_told_to_its_drivers(part):
    works = event("works", "e4", "roadworks", part=part, place="Elm St", closed="all")
    assert faces(freeway([works])) == {}


def test_without_names_or_positions_a_sign_names_the_road_and_does_not_say_ahead():
    bare = [Link(*link[:4]) for link in LINKS]
    crash = blocked(road="I-94", direction="east", place="Snelling Ave")
    assert set(faces(freeway([crash], links=bare)).values()) == {
        "CRASH ON I-94 EAST / AT SNELLING AVE / LEFT LANE BLOCKED"
    }
    assert faces(freeway([blocked()], links=bare)) == {"last": "CRASH / AHEAD / LEFT LANE BLOCKED"}


def test_a_sign_tells_one_situation_unless_the_agency_allows_two_short_ones():
    events = [blocked(), event("fog", "e5", "fog", offset_m=0)]
    assert faces(freeway(events))["last"] == WARNING
    both = faces(freeway(events, policy=Policy(built_in("mutcd"), situations=2)))
    assert both["last"] == "LEFT LANE BLOCKED / 1 MILE AHEAD // FOG / AT DALE ST"


def test_a_critical_event_has_the_sign_to_itself():
    events = [blocked(), event("fog", "e5", "fog", offset_m=0)]
    scenario = freeway(events, policy=Policy(built_in("mutcd"), situations=2))
    critical = Override("critical", 1e10, event="fog")
    assert forced(scenario, "last", critical) == ("fog@sign",)


def test_a_ban_stands_over_the_warning():
    ban = Override("ban", 1e10, "last", "crash@sign")
    assert forced(freeway([blocked()]), "last") == ("crash@sign",)
    assert forced(freeway([blocked()]), "last", ban) == ()


def test_an_operators_text_stays_on_the_events_road_but_messages_csv_does_not():
    crash = Event("crash", ("e4",), 2)
    text = Message("crash", 99, ("crash",), text="Crash at Snelling\nKeep right")
    assert set(faces(freeway([crash], [text]))) == {"first", "last", "feeder"}
    own = freeway([crash], [replace(text, roads="own")])
    assert faces(own) == dict.fromkeys(["first", "last"], "Crash at Snelling / Keep right")
    assert forced(own, "feeder", Override("critical", 1e10, event="crash")) == ("crash",)
    assert forced(own, "feeder", Override("pin", 1e10, "feeder", "crash")) == ("crash",)


def test_a_feeds_sentences_are_for_devices_without_a_face():
    sentence = Message("crash~short", 13, ("crash",), text="Crash on I-94")
    scenario = freeway([blocked()], [sentence], devices=[*SIGNS, Device("radio", 500, "e1")])
    carried = api.solve(api.Problem(scenario), "local-e").assignment
    assert (carried["radio"], carried["first"]) == (("crash~short",), ("crash@sign",))


def test_a_critical_event_where_no_flow_goes_reaches_the_nearest_device_upstream():
    radios = [Device("far", 50, "e0"), Device("near", 50, "e2"), Device("past", 50, "e3")]
    fire, text = Event("fire", ("n1",)), Message("fire", 4, ("fire",), text="Fire")
    scenario = freeway([fire], [text], devices=radios)
    critical = Override("critical", 1e10, event="fire")
    assert [forced(scenario, radio.id, critical) for radio in radios] == [(), ("fire",), ()]
    assert forced(scenario, "near") == ()


def test_the_last_sign_gives_advance_notice_only_while_it_has_nothing_else_to_say():
    tuesday_22 = 1783479600  # in Chicago
    works = event(
        "works", "e4", "roadworks", start=tuesday_22, end=tuesday_22 + 7 * 3600, closed="all"
    )
    policy = Policy(built_in("mutcd"), notice_hours=24, timezone="America/Chicago")

    def at(hours_before, *others):
        scenario, time = freeway([works, *others], policy=policy), tuesday_22 - 3600 * hours_before
        return faces(scenario.at(time), upcoming=upcoming_events(scenario, time))

    assert at(25) == {}
    assert at(23) == {"last": "ROAD TO CLOSE / AT SNELLING AVE / TUES 10 PM-5 AM"}
    assert at(23, blocked())["last"] == WARNING


def test_an_output_with_a_face_is_never_planned_more_pages_than_it_has():
    events = [
        Event(name, ("e4",), severity) for name, severity in zip("abc", (1, 2, 9), strict=True)
    ]
    texts = {"a": "ICE", "b": "FOG", "c": "UNPRONOUNCEABLE"}
    messages = [Message(name, len(text), (name,), text=text) for name, text in texts.items()]
    for capacity in 1, 500:  # in pages, and in characters
        scenario = freeway(events, messages, devices=[Device("sign", capacity, "e0")])
        rows = (
            scenario.outlooks["sign"]
            .fitted_to(Face(2, 8, 1))
            .rows(scenario.event_index, "extended")
        )
        assert rows.messages == ("a", "b")
        assert rows.sizes.max() <= rows.capacity < rows.sizes.sum()


def test_a_sign_builds_the_same_rows_from_the_outlook_that_it_is_sent():
    scenario = freeway([blocked()])
    for outlook in scenario.outlooks.values():
        sent = decode(encode(outlook), Outlook)
        index = scenario.event_index
        assert sent.rows(index, "extended").basis == outlook.rows(index, "extended").basis
        assert sent.offers(index) == outlook.offers(index) != []
