"""The HTTP server of a real coordinator."""

import json
import re
import socket

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from mbmap_coordinator.web.routes import ROUTES
from tests.support.commands import MBMAP, run, run_json
from tests.support.http import Client
from tests.support.processes import free_port, wait_for
from tests.support.secure import SecureSite

OPERATOR, VIEWER = "operator-token-0123456789", "viewer-token-0123456789"
ICE = {"id": "ice", "links": ["d"], "severity": 9, "text": "ICE [nl] ON D", "size": 10}
STOP = {"action": "stop", "end": "+1h"}


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_the_api_agrees_with_the_command_line_and_refuses_what_is_wrong(site, serve, roads):
    (site.folder / "s1.toml").write_text(
        '[show]\nkind = "sign"\npath = "sign"\nwidth = 10\nleast_display_s = 0'
    )
    sign = ["agent", "--device", "s1", "--config", site.folder / "s1.toml"]
    site.service("s1", *sign)
    client = serve(roads, devices=["s2"])
    wait_for(client.carried, {"s1": ["crash"], "s2": ["flood"]})
    wait_for(lambda: client.get("/api/status").json == site.status())
    why = run_json("why", "s2", "crash", "--broker", site.url)
    assert client.get("/api/why?device=s2&message=crash").json == why
    links = client.get("/api/network").json["links"]
    assert [link["volume"] for link in links] == [1000, 1000, 600, 400]
    scraped = metrics(client)
    assert scraped["mbmap_benefit",] == 1000
    assert scraped["mbmap_devices", "online"] == 2
    wait_for(lambda: metrics(client).get(("mbmap_local_benefit",)), 600)  # with no page open

    by_position = ICE | {"links": [], "lon": 0.025, "lat": -0.005}
    assert client.post("/api/events", by_position).json == {"stored": True}
    wait_for(client.carried, {"s1": ["ice"], "s2": ["crash"]})
    assert client.get("/api/devices").json[0]["pages"] == [["ICE [nl]", "ON D"]]

    description = client.get("/openapi.json")
    named = set(re.findall(r"#/components/schemas/(\w+)", description.text))
    assert named <= set(description.json["components"]["schemas"])
    assert description.json["paths"]["/api/why"]["get"]["security"] == []
    assert (
        client.post("/api/overrides", STOP | {"action": "critical", "event": "ice"}).status == 200
    )
    queries = {
        "/api/why": "?device=s1&message=crash",
        "/api/choices": "?device=s1",
        "/api/audience": "?event=ice",
        "/api/history": "?device=s1&at=-1h&until=+1h",
    }
    for route in ROUTES:
        if route.method == "GET" and route.media_type.endswith("json"):
            answer = client.get(route.path + queries.get(route.path, "")).json
            assert json.loads(msgspec.json.encode(msgspec.convert(answer, route.gives))) == answer
    assert client.post("/api/overrides/lift", {"id": "critical/ice"}).status == 200
    parameters = description.json["paths"]["/api/why"]["get"]["parameters"]
    assert [parameter["name"] for parameter in parameters] == ["device", "message"]

    for path, body, cause in [
        ("/api/mode", b"{", "truncated"),
        ("/api/mode", b'{"mode": "\xff"}', "UTF-8"),
        ("/api/mode", {"mode": "fast"}, "$.mode"),
        ("/api/events", ICE | {"links": ["z"]}, "unknown link 'z'"),
        ("/api/events", ICE | {"links": [], "lon": 5, "lat": 5}, "no link is within 100 m"),
        ("/api/events", ICE | {"lon": 0.015, "lat": 0}, "in place of links"),
        ("/api/events", ICE | {"end": "soon"}, "'soon' is not"),
        ("/api/events", ICE | {"text": " "}, "$.text"),
        ("/api/events", ICE | {"critcal": True}, "unknown field `critcal`"),
        ("/api/events/end", {"id": "x" * 300}, "unknown event"),
        ("/api/overrides", STOP | {"device": "s1"}, "a stop cannot name device"),
        ("/api/overrides", STOP | {"end": "2020-01-01T00:00Z"}, "the end has passed"),
        ("/api/overrides/lift", {"id": "stop"}, "unknown override"),
    ]:
        reply = client.post(path, body)
        assert (reply.status, cause in reply.json["error"]) == (400, True), reply.text
    for wrong, plain in [
        ({"text": " "}, "text is empty"),
        ({"links": [""]}, "links is empty"),
        ({"size": 1.5}, "size must be a whole number"),
        ({"severity": -1}, "severity must be at least 0"),
        ({"owner": "x" * 201}, "owner has more than 200 characters"),
    ]:
        assert client.post("/api/events", ICE | wrong).json["plain"] == plain
    assert client.post("/api/mode", b" " * 200_000).status == 413
    assert client.get("/api/why?device=s9&message=crash").status == 400
    assert client.get("/api/history?device=s1").status == 400
    assert client.get("/page/../server.py").status == 404

    # What a browser sends on another site's behalf.
    for headers, status in [
        ({"Origin": "https://example.com"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Host": "example.com", "Sec-Fetch-Site": "same-origin"}, 421),
        ({"Host": "127.0.0.1.example.com"}, 421),
    ]:
        assert client.post("/api/overrides", STOP, headers).status == status
    assert client.get("/api/status", {"Host": "example.com"}).status == 421
    assert site.status()["overrides"] == []
    assert "frame-ancestors 'none'" in client.get("/").headers["Content-Security-Policy"]

    site.kill("broker")
    wait_for(client.health, 503)
    assert client.post("/api/overrides", STOP).status == 503
    assert metrics(client)["mbmap_broker_connected",] == 0


@pytest.fixture
def secure(tmp_path, fork):
    site = SecureSite(tmp_path)
    try:
        site.provision(fork)
        site.start_broker()
        yield site
    finally:
        site.close()


def test_tokens_give_roles_on_a_secured_broker(secure, fork, tmp_path):
    port = free_port()
    (tmp_path / "tokens").write_text(f"# the day shift\noperator {OPERATOR} night shift\n")
    flags = ["--http", port, "--tokens", tmp_path / "tokens", "--algorithm", "global-e"]
    flags += ["--config", secure.config("coordinator"), "--state", tmp_path / "state"]
    command = [*MBMAP, "coordinator", fork, "--clock", "system", *flags]
    secure.start("coordinator", command, {"MBMAP_VIEWER_TOKEN": VIEWER})
    secure.agent("s1")
    nobody, viewer, operator = (Client(port, token) for token in (None, VIEWER, OPERATOR))
    wait_for(nobody.health, 200)
    wait_for(viewer.carried, {"s1": ["crash"]})

    assert {route.path for route in ROUTES if not route.role} == {"/health", "/openapi.json"}
    for route in ROUTES:
        if route.method == "POST":
            assert [one.post(route.path, {}).status for one in (nobody, viewer)] == [401, 403]
        elif route.role:
            assert Client(port, VIEWER[:-1]).get(route.path).status == 401
    described = nobody.get("/openapi.json").json["paths"]
    assert described["/api/mode"]["post"]["security"] == [{"token": ["operator"]}]
    assert nobody.get(f"/iris?token={VIEWER}").text.startswith("s1\tCRASH\t")
    assert nobody.get(f"/iris?token={OPERATOR}").status == 403
    assert nobody.get(f"/api/status?token={VIEWER}").status == 401
    assert viewer.get("/metrics", {"Host": "control-room.example"}).status == 200

    assert operator.post("/api/overrides", STOP | {"owner": "days"}).json == {"stored": True}
    wait_for(lambda: secure.sign("s1"), [])
    assert [o["owner"] for o in secure.status()["overrides"]] == ["night shift"]

    with socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(f"GET /iris?token={VIEWER} HTTP/9\r\n\r\n".encode())
        assert b" 400 " in link.recv(1000)
    log = secure.log("coordinator")
    assert log.count("connected to") == 1
    assert "-token-" not in log


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (None, "is not on loopback, so it needs a token"),
        ("# nobody\n", "it holds no token"),
        (f"\n{OPERATOR} operator nights\n", "line 2: a line is"),
        ("operator short nights\n", "line 1: a token is 16 to 200"),
        (f"operator {OPERATOR} nights\nviewer {OPERATOR} days\n", "line 2: this token is already"),
    ],
)
def test_it_does_not_serve_beyond_loopback_without_good_tokens(fork, tmp_path, lines, cause):
    (tmp_path / "tokens").write_text(lines or "")
    tokens = ["--tokens", tmp_path / "tokens"] if lines else []
    result = run("fleet", fork, "--once", "--http", "0.0.0.0:0", *tokens)
    assert result.exit_code != 0
    assert cause in result.stderr
    assert OPERATOR not in result.stderr


def test_a_port_that_is_taken_is_named(site, fork):
    flags = ["--state", site.folder / "state", "--http", site.port]
    result = site.mbmap("coordinator", fork, *flags)
    assert f"cannot serve HTTP on 127.0.0.1:{site.port}: Address already in use" in result.stderr
