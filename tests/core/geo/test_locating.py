"""Events given by road and place, or by position."""

import pytest

from mbmap.errors import InputError
from mbmap.files.event_facts import stated_whereabouts
from mbmap.files.folder import read_folder
from mbmap.files.sheet import Faults
from mbmap.files.writer import write_scenario
from mbmap.geo.locating import Locator
from mbmap.model.entities import Link
from mbmap.model.network import Roads
from tests.support.commands import run_json, write_folder
from tests.support.freeway import LINKS, freeway

FREEWAY = Roads(LINKS, ())


def two_way(road, start, end, places):
    there = Link(f"{start}{end}", start, end, 60, road, None, "street", places[0])
    return there, Link(f"{end}{start}", end, start, 60, road, None, "street", places[1])


# Main St runs east from a to c, 1,113 m a link. Oak Ave runs north from b, to a car park.
TOWN = Roads(
    [
        *two_way("Main St", "a", "b", ("5th St", "Oak Ave")),
        *two_way("Main St", "b", "c", ("Oak Ave", "5th Ave")),
        *two_way("Oak Ave", "b", "d", ("Main St", "North lot")),
    ],
    (),
    positions={"a": (10, 0), "b": (10.01, 0), "c": (10.02, 0), "d": (10.01, 0.01)},
)


def locate(roads, lon=None, lat=None, heading=None, both_ways=False, **facts):
    return Locator(roads).locate(stated_whereabouts(facts, lon, lat, heading, both_ways))


@pytest.mark.parametrize(
    ("roads", "where", "links", "offset_m"),
    [
        (FREEWAY, {"road": "I-94", "direction": "EB", "place": "Snelling Ave"}, "e4", 0),
        (FREEWAY, {"road": "interstate 94 eastbound", "place": "snelling"}, "e4", 0),
        (FREEWAY, {"road": "94", "place": "T.H.280 NB"}, "e3", 0),
        (FREEWAY, {"road": "I94", "place": "Snelling Avenue", "relation": "before"}, "e3", 1409),
        (FREEWAY, {"road": "I-94", "place": "Snelling", "relation": "after"}, "e4", 200),
        (FREEWAY, {"road": "I-94", "place": "Huron", "end_place": "Snelling"}, "e1 e2 e3", 0),
        (FREEWAY, {"road": "I-94", "place": "Hwy 280", "part": "exit"}, "off", 0),
        (TOWN, {"road": "Main St", "place": "Oak Ave", "direction": "west"}, "ba", 0),
        (TOWN, {"road": "Main St", "place": "Oak Ave", "heading": 80}, "bc", 0),
        (TOWN, {"road": "Main St", "place": "Oak Ave", "end_place": "5th Street"}, "ba", 0),
        (TOWN, {"road": "Main St", "place": "Oak Ave", "both_ways": True}, "ba bc", 0),
        (TOWN, {"road": "Main St", "place": "5th Ave", "direction": "east"}, "bc", 1111),
        (TOWN, {"place": "5th St", "end_place": "5th Ave", "both_ways": True}, "ab bc cb ba", 0),
        (TOWN, {"place": "north lot"}, "bd", 1111),
        (TOWN, {"lon": 10.012, "lat": 0.0001, "direction": "east"}, "bc", 223),
        (TOWN, {"lon": 10.012, "lat": 0.0001, "heading": 270}, "cb", 891),
        (TOWN, {"lon": 10.012, "lat": 0.0001, "both_ways": True}, "bc cb", 223),
        (TOWN, {"lon": 10.0105, "lat": 0.0001, "road": "Oak Ave", "direction": "n"}, "bd", 11),
    ],
)
def test_an_event_is_found(roads, where, links, offset_m):
    found = locate(roads, **where)
    assert (found.links, found.offset_m) == (tuple(links.split()), offset_m)


@pytest.mark.parametrize(
    ("roads", "where", "advice"),
    [
        (FREEWAY, {"road": "I-94", "place": "Sneling Ave"}, "did you mean Snelling Ave?"),
        (FREEWAY, {"road": "I-494", "place": "Dale St"}, "no road 'I-494'"),
        (FREEWAY, {"road": "I-94", "place": "Como Ave"}, "no place 'Como Ave' on I-94"),
        (FREEWAY, {"road": "I-94 WB", "place": "Dale St"}, "no link runs that way"),
        (FREEWAY, {"road": "I-94", "place": "Dale", "end_place": "Huron"}, "no one road"),
        (FREEWAY, {"lon": 1, "lat": 2}, "needs a nodes.csv"),
        (TOWN, {"road": "Main St", "place": "Oak Ave"}, "fits both Main St heading 270"),
        (TOWN, {"road": "Main St", "place": "5th"}, "could be '5th Ave', '5th St'"),
        (TOWN, {"place": "South lot"}, "no place 'South lot'"),
        (TOWN, {"lon": 10.012, "lat": 0}, "Give its direction or heading"),
        (TOWN, {"lon": 10.012, "lat": 0, "heading": 0}, "there is Main St heading 90"),
        (TOWN, {"lon": 0, "lat": 10.012}, "are the two swapped?"),
        (TOWN, {"lon": 10.012}, "both lon and lat"),
    ],
)
def test_what_is_unknown_or_could_mean_two_places_is_refused(roads, where, advice):
    with pytest.raises(InputError) as refusal:
        locate(roads, **where)
    assert advice in str(refusal.value)


def test_signs_word_an_event_that_events_csv_gives_by_road_and_place(tmp_path):
    write_scenario(freeway(), tmp_path)
    events = "event,severity,what,closed,road,place\nx,5,crash,all,I-94 EB,snelling\n"
    (event,) = read_folder(write_folder(tmp_path, events=events)).events
    assert (event.links, event.facts.place) == (("e4",), "Snelling Ave")
    assert "CRASH" in run_json("solve", tmp_path)["signs"]["last"]["multi"]


def test_each_row_has_a_link_a_position_or_a_place(tmp_path):
    folder = write_folder(
        tmp_path,
        links="link,from,to,travel_time,place\nab,a,b,60,Gate\nba,b,a,60,Lot\n",
        nodes="node,lon,lat\na,10,0\nb,10.01,0\n",
        flows="flow,volume,route\n",
        devices="device,capacity,link\n",
        messages="message,size,events,weight\n",
        events="event;link;severity;Longitude;Latitude;heading;place\n"
        "own;ba;1;unknown;;;nowhere\nspot;;1;10,005;0;90;\nfull;;1;;;;lot\n",
    )
    found = {event.id: (event.links, event.offset_m) for event in read_folder(folder).events}
    assert found == {"own": (("ba",), None), "spot": (("ab",), 557), "full": (("ab",), 1111)}

    faults = Faults()
    write_folder(folder, events="event,severity,place,lon,lat\na,1,Pond,,\nb,1,,,\nc,1,,200,0\n")
    with pytest.raises(InputError):
        read_folder(folder, faults)
    assert sorted(fault.partition("events.csv, ")[2][:28] for fault in faults) == [
        "line 2: there is no place 'P",
        "line 3: link is empty",
        "line 4: lon 200 is above 180",
    ]
