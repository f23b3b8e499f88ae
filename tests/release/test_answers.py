"""Every JSON key, HTTP route and metric of the release is still there.

Each version runs a fleet of its own, in the same state, and both are asked the same questions.
"""

import contextlib
import json
import re
import socket
import threading

import pytest

from tests.release import offers
from tests.release.offers import assert_kept
from tests.release.roads import FILES, roadworks, write_feed, write_roads
from tests.support.commands import write_folder
from tests.support.http import Client
from tests.support.processes import Site, free_port, wait_for

OPERATOR, VIEWER = "operator-token-0123456789", "viewer-token-0123456789"
HOUR = "--end +1h"

# Beside the two signs: s3 has room for one message, and s4 never starts. Nobody can be told of fog.
# One flow passes no device, which gives `place` a site to propose.
MORE = {
    "flows": FILES["flows"] + "local,50,c\n",
    "devices": "device,capacity,link\ns1,400,a\ns2,400,e\ns3,10,b\ns4,10,b\n",
    "events": "event,link,severity\ncrash,c,1\nflood,c,1\nfog,c,1\n",
}

# In this order they leave a fleet with one of everything, so that few lists in an answer are empty.
ORDERS = [
    "mode global",
    f"event add ice --link c --severity 2 --text ICE {HOUR}",
    f"event add gone --link c --severity 2 --text GONE {HOUR}",
    "event end gone",
    f"override stop {HOUR}",
    "override lift stop",
    f"override pin s2 crash {HOUR} --reason police",
    f"override ban flood --device s1 {HOUR}",
    f"override blank s4 {HOUR}",
    f"override critical ice {HOUR}",
    "approval off",
    "approval on",
    "approval approve city:approved~full",
    "approval reject city:rejected~full",
]
WHY = [("s1", "crash"), ("s2", "crash"), ("s1", "flood"), ("s3", "crash"), ("s3", "flood")]
QUESTIONS = [
    "status",
    "override list",
    "approval list",
    "plan",
    "history s2 --at -1h --until now",
    "doctor",
    *(f"why {device} {message}" for device, message in WHY),
]
# {roads} is a scenario, {inputs} holds IMPORTS' files, and {out} is not there yet.
ALONE = [
    "solve {roads} --algorithm global-e --worth",
    "check {roads}",
    "place {roads}",
    "feed {roads}/city.json --scenario {roads} --write",
    "provision {roads} --out {out} --host 127.0.0.1",
    "bench {roads} --solver global-e",
    "replay {roads} --hours 0.1 --days 2 --out {out}",
    "fleet {roads} --algorithm global-e --once",
    "demo --algorithm global-e --once",
    "import tntp {inputs}/x_net.tntp {inputs}/x_trips.tntp --out {out}",
    "import osm {inputs}/x.osm --out {out}",
    "import sumo {inputs}/x.net.xml {inputs}/x.rou.xml --out {out}",
    "import gmns {inputs}/gmns --out {out}",
]
IMPORTS = {
    "x_net.tntp": "<FIRST THRU NODE> 1\n1 2 9 1 1\n2 3 9 1 1",
    "x_trips.tntp": "Origin 1\n3 : 5; 9 : 1;",
    "x.osm": """<osm version="0.6"><node id="1" lon="0" lat="0"/><node id="2" lon="0.01" lat="0"/>
        <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way></osm>""",
    "x.net.xml": """<net version="1.20"><edge id="a" from="0" to="1">
        <lane id="a_0" index="0" speed="10" length="100" shape="0,0 100,0"/></edge>
        <junction id="0" type="priority" x="0" y="0" incLanes=""/>
        <junction id="1" type="priority" x="100" y="0" incLanes=""/></net>""",
    "x.rou.xml": '<routes><vehicle id="v" depart="0"><route edges="a"/></vehicle></routes>',
}
GMNS = {
    "node": "node_id,x_coord,y_coord\n1,0,0\n2,0.01,0",
    "link": "link_id,from_node_id,to_node_id,length,free_speed\na,1,2,1,60",
}

QUERIES = {
    "/api/audience": ["event=crash", "event=fog"],
    "/api/why": [f"device={device}&message={message}" for device, message in WHY],
    "/api/history": ["device=s2&at=-1h&until=now"],
    "/api/history.csv": ["device=s2&at=-1h&until=now"],
}
# With every key that each takes. They leave the fleet as they found it.
POSTS = [
    ("/api/mode", {"mode": "global"}),
    (
        "/api/events",
        {"id": "oil", "links": ["c"], "severity": 1, "text": "OIL", "start": "now", "end": "+1h"}
        | {"size": 3, "critical": False, "payload": "00", "denm_cause": 6},
    ),
    ("/api/overrides", {"action": "ban", "device": "s1", "message": "oil", "end": "+1h"}),
    ("/api/overrides/lift", {"id": "ban/s1/oil"}),
    ("/api/overrides", {"action": "critical", "event": "oil", "end": "+1h", "reason": "slick"}),
    ("/api/events/end", {"id": "oil"}),
    ("/api/approval", {"required": True}),
    (
        "/api/verdicts",
        {"message": "city:rejected~full", "text": "Paving rejected", "approved": False},
    ),
]


class Fleet(Site):
    """A broker, a coordinator with its console, and three agents, all of one version."""

    def __init__(self, version, folder):
        super().__init__(folder)
        self.version, port = version, free_port()
        self.operator, self.viewer = Client(port, OPERATOR), Client(port, VIEWER)
        self.answers = {}  # to ORDERS

    def start_all(self):
        self.start_broker()
        roads = write_scenario(self.folder / "roads")
        http = "--http", self.viewer.port
        self.coordinator(roads, *http)
        for device in "s1", "s2", "s3":
            self.agent(device)

    def service(self, name, *arguments):
        common = "--broker", self.url, "--state", self.folder / name, "--clock", "system"
        tokens = {"MBMAP_OPERATOR_TOKEN": OPERATOR, "MBMAP_VIEWER_TOKEN": VIEWER}
        self.start(
            name, [*self.version.command, *arguments, *common], tokens | self.version.settings
        )

    def give_orders(self):
        wait_for(lambda: self.ask("status")["feeds"].get("city", {}).get("state"), "ok")
        wait_for(lambda: "city:waiting~full" in self.get("/api/events").text)
        self.answers = {order: self.ask(order) for order in ORDERS}
        wait_for(lambda: set(self.viewer.carried()), {"s1", "s2", "s3"})

    def ask(self, line):
        result = self.version.run(*line.split(), "--broker", self.url, "--json")
        assert result.stdout, f"{self.version.name}, given {line}: {result.stderr}"
        return json.loads(result.stdout)

    def get(self, path):
        reply = self.viewer.get(path)
        assert reply.status == 200, f"{self.version.name}, asked for {path}: {reply.text}"
        return reply


def write_scenario(folder):
    write_roads(folder, **MORE)
    records = map(roadworks, ["approved", "rejected", "waiting"])
    write_feed(folder, *records, roadworks("skipped", start="never"))
    return folder


@pytest.fixture(scope="module")
def fleets(old, new, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        both = [Fleet(version, tmp_path_factory.mktemp("fleet")) for version in (old, new)]
        for fleet in both:
            stack.callback(fleet.close)
            fleet.start_all()
        for fleet in both:
            fleet.give_orders()
        yield both


def assert_kept_soon(fleets, ask):
    """Some figures come only once they have been worked out, so today's fleet is given time."""
    released = ask(fleets[0])
    assert released
    wait_for(lambda: sorted(released - ask(fleets[1])), [])


def test_every_command_of_the_release_that_prints_json_is_asked(old):
    printing = {
        words
        for words, parameters in old.ask("commands").items()
        if any("--json" in parameter["opts"] for parameter in parameters)
    }
    lines = [*ORDERS, *QUESTIONS, *ALONE, "listen"]
    unasked = {w for w in printing if not any(f"{line} ".startswith(f"{w} ") for line in lines)}
    assert unasked == {
        "paper"
    }  # which takes too long to run twice more; its own tests read its keys


def test_the_keys_of_each_orders_answer_remain(fleets):
    assert_kept(*(offers.of_json(fleet.answers) for fleet in fleets))


@pytest.mark.parametrize("line", QUESTIONS)
def test_the_keys_of_a_questions_answer_remain(fleets, line):
    assert_kept_soon(fleets, lambda fleet: offers.of_json(fleet.ask(line)))


def test_the_keys_of_an_agents_output_remain(fleets):
    assert_kept_soon(fleets, lambda fleet: offers.of_json(fleet.lines("s2")))


@pytest.mark.parametrize("line", ALONE)
def test_the_keys_that_a_command_prints_remain(old, new, tmp_path, line):
    inputs = write_folder(tmp_path / "gmns", **GMNS).parent
    for name, text in IMPORTS.items():
        (inputs / name).write_text(text)
    answers = []
    for number, version in enumerate((old, new)):
        roads, out = write_scenario(tmp_path / f"roads-{number}"), tmp_path / f"out-{number}"
        words = [word.format(roads=roads, inputs=inputs, out=out) for word in line.split()]
        offered = offers.of_json(version.json(*words))
        # Which of the demo's signs are lit is no key of the answer.
        answers.append({re.sub(r"sign-\d+", "DEVICE", offer) for offer in offered})
    assert_kept(*answers)


def test_the_keys_that_listen_prints_remain(old, new):
    frame = {"mbmap": 1, "device": "s1", "id": "ice", "text": "ICE", "payload": "00"}
    frame["until"] = "2999-01-01T00:00:00Z"
    port, done = free_port(), threading.Event()

    def broadcast():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.02):
                sender.sendto(json.dumps(frame).encode(), ("127.0.0.1", port))

    def heard(version):
        return offers.of_json(
            version.json("listen", "--udp", f"127.0.0.1:{port}", "--seconds", 0.2)
        )

    threading.Thread(target=broadcast).start()
    try:
        for version in old, new:
            wait_for(lambda version=version: offers.of_json([frame]) - heard(version), set())
    finally:
        done.set()


def test_every_route_is_still_described_with_all_its_keys(fleets):
    before, after = (fleet.get("/openapi.json").json for fleet in fleets)
    assert_kept(offers.of_openapi(before), offers.of_openapi(after))
    required, among = offers.required_by_routes, offers.routes(before)
    assert required(after, among) - required(before, among) == set()


def test_every_route_still_answers_a_viewer_with_all_its_keys(fleets):
    routes = offers.routes(fleets[0].get("/openapi.json").json)
    paths = [route.removeprefix("GET ") for route in routes if route.startswith("GET ")]
    for path in "/", *paths:
        for query in QUERIES.get(path, [""]):
            assert_kept_soon(
                fleets, lambda fleet, p=path, q=query: of_reply(p, fleet.get(f"{p}?{q}"))
            )


def of_reply(path, reply):
    media_type = reply.headers.get_content_type()
    found = {f"is {media_type}"}
    if path == "/metrics":
        found |= offers.of_metrics(reply.text)
    elif path == "/iris":
        lines = [line.split("\t") for line in reply.text.splitlines()]
        found |= {f"has {len(cells)} fields for {cells[0]}" for cells in lines}
    elif media_type == "text/csv":
        columns = reply.text.splitlines()[0].split(",")
        found |= {f"has {name} in column {n}" for n, name in enumerate(columns, 1)}
    elif media_type.endswith("json") and path != "/openapi.json":
        found |= offers.of_json(reply.json)
    return {f"{path} {fact}" for fact in found}


def test_iris_may_still_give_its_token_in_the_address(fleets):
    for fleet in fleets:
        assert Client(fleet.viewer.port).get(f"/iris?token={VIEWER}").status == 200


def test_every_route_still_takes_an_operators_command(fleets):
    routes = offers.routes(fleets[0].get("/openapi.json").json)
    assert {f"POST {path}" for path, _ in POSTS} == {r for r in routes if r.startswith("POST ")}
    for path, body in POSTS:
        replies = [fleet.operator.post(path, body | {"owner": "nights"}) for fleet in fleets]
        assert [reply.status for reply in replies] == [200, 200], (path, replies)
        assert_kept(*(offers.of_json(reply.json) for reply in replies))


def test_a_refusal_keeps_its_status_and_keys(fleets):
    def refusals(fleet):
        replies = {
            "bad input": fleet.operator.post("/api/mode", {"mode": "neither"}),
            "no token": Client(fleet.viewer.port).get("/api/status"),
            "a viewer's token": fleet.viewer.post("/api/mode", {"mode": "global"}),
        }
        return offers.of_json({f"{why}: {r.status}": r.json for why, r in replies.items()})

    assert_kept(*map(refusals, fleets))
