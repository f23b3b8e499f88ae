"""A small named freeway with signs, for tests of what they say.

I-94 runs east over links e0 to e5, each a mile long, and back west over w5 to w0. The exit `off`
leaves it after e2, for Hwy 280 north (n0, n1), and Hwy 52 (f0, f1) joins it before e2.
"""

from mbmap.model.entities import Device, Event, Flow, Link
from mbmap.model.facts import Facts
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.signs.multi import Face

MILE = 1609.344
PLACES = ["Cedar Ave", "Huron Blvd", "Vandalia St", "Hwy 280", "Snelling Ave", "Dale St"]
FACE = Face(3, 18, 2)


def _link(name, source, target, road, direction, kind, place, length_m=MILE):
    return Link(name, source, target, length_m / 27, road, direction, kind, place, length_m, 3)


LINKS = [
    *(_link(f"e{i}", f"E{i}", f"E{i + 1}", "I-94", "east", "main", PLACES[i]) for i in range(6)),
    *(_link(f"w{i}", f"W{i + 1}", f"W{i}", "I-94", "west", "main", "") for i in range(6)),
    _link("back", "E6", "W6", "", None, "street", "", 300),
    _link("off", "E3", "N0", "I-94", "east", "exit", "Hwy 280 North", 400),
    _link("n0", "N0", "N1", "Hwy 280", "north", "main", "University Ave"),
    _link("n1", "N1", "N2", "Hwy 280", "north", "main", "Como Ave"),
    _link("f0", "F0", "F1", "Hwy 52", "north", "main", "Plato Blvd"),
    _link("f1", "F1", "E2", "Hwy 52", "north", "connector", "I-94 East", 400),
]
ROUTES = {
    "through": (3000, "e0 e1 e2 e3 e4 e5"),
    "north": (1000, "e0 e1 e2 off n0"),  # nobody takes n1
    "joining": (1500, "f0 f1 e2 e3 e4 e5"),
    "round": (1000, "e3 e4 e5 back w5 w4"),
}
SIGNS = [
    Device("first", 108, "e0", face=FACE, offset_m=0),
    Device("last", 108, "e3", face=FACE, offset_m=200),
    Device("feeder", 108, "f0", face=FACE, offset_m=0),
]


def event(name, link, what="crash", severity=2.0, offset_m=None, start=None, end=None, **facts):
    return Event(name, (link,), severity, start, end, 0, Facts(what, **facts), offset_m)


def blocked(name="crash", link="e4", offset_m=200, **changes):
    lanes = {"closed": "some", "lanes_closed": 1, "side": "left", "blocked": True}
    return event(name, link, offset_m=offset_m, **lanes | changes)


def freeway(events=(), messages=(), devices=SIGNS, links=LINKS, **settings):
    number = {link.id: i for i, link in enumerate(links)}
    flows = [
        Flow(name, volume, tuple(map(number.get, route.split())))
        for name, (volume, route) in ROUTES.items()
    ]
    return Scenario(devices, list(events), list(messages), Roads(links, flows), **settings)
