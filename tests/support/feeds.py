"""Small feeds about the fork in the road, and a web server for them on loopback."""

import contextlib
import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from mbmap.files.times import format_time
from tests.support.commands import FORK

# a and b run east, 1.1 km each. Then c turns north, and d south.
ROADS = FORK | {
    "nodes": "node,lon,lat\n1,0,0\n2,0.01,0\n3,0.02,0\n4,0.02,0.01\n5,0.02,-0.01\n",
    "devices": "device,capacity,link\ns1,160,a\ns2,160,b\n",
    "events": "event,link,severity\n",
    "messages": "message,size,events,weight\n",
}
ON = {"a": [0.005, 0], "b": [0.015, 0], "c": [0.02, 0.005], "d": [0.02, -0.005]}


def work_zone(name, *links, start=0, end=None, **details):
    core = {"event_type": "work-zone", "road_names": ["A1"], "direction": "unknown", **details}
    times = {"start_date": start, "end_date": end}
    times = {k: format_time(t) if isinstance(t, int | float) else t for k, t in times.items()}
    return {
        "id": name,
        "geometry": {"type": "MultiPoint", "coordinates": [ON[link] for link in links]},
        "properties": {"core_details": core, "vehicle_impact": "some-lanes-closed", **times},
    }


def wzdx(*features, published=None):
    header = {"version": "4.2", "update_date": published and format_time(published)}
    return json.dumps({"feed_info": header, "type": "FeatureCollection", "features": features})


def open511(*schedules, **others):
    point = {"type": "Point", "coordinates": ON["c"]}
    events = [
        {"id": f"city/{n}", "geography": point, "timezone": "America/New_York", "schedule": own}
        for n, own in enumerate(schedules)
    ]
    return json.dumps({"events": events, **others})


def alert(name, status="Actual", kind="Alert", refers="", scope="Public", infos=("en Flood",)):
    area = "<area><polygon>0.004,0.019 0.004,0.021 0.006,0.02 0.004,0.019</polygon></area>"
    blocks = "".join(
        f"<info><language>{language}</language><event>{event}</event>{area}</info>"
        for language, event in map(str.split, infos)
    )
    return (
        f'<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>{name}</identifier>'
        f"<sent>2020-01-01T00:00:00+00:00</sent><status>{status}</status><msgType>{kind}</msgType>"
        f"<scope>{scope}</scope><references>{refers and f'me,{refers},2020-01-01T00:00:00Z'}"
        f"</references>{blocks}</alert>"
    )


def atom(*alerts):
    return f"<feed>{''.join(f'<entry><content>{a}</content></entry>' for a in alerts)}</feed>"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        page = self.server.pages[self.path.partition("?")[0]]
        with contextlib.suppress(ConnectionError):
            if callable(page):
                page(self)
                return
            body = page if isinstance(page, bytes) else page.encode()
            tag = f'"{hashlib.sha256(body).hexdigest()}"'
            if self.headers["If-None-Match"] == tag:
                self.answer(304)
            else:
                self.answer(200, body, {"ETag": tag})

    def answer(self, status, body=b"", headers=None):
        self.server.requests.append((self.path, self.headers, status))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    """Its `pages` give each path's body, or a function that answers the request itself."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.pages, server.requests = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def links(report):
    return {event["id"]: event["link"] for event in report["events"]}


def reasons(report):
    return {record["id"]: record["reason"] for record in report["skipped"]}


def periods(report):
    return [" ".join((time or "-")[5:16] for time in own) for own in report["events"][0]["periods"]]


def picked(event, wanted):
    """The event's values for the keys that a test names."""
    return {key: event[key] for key in wanted}


def iris(*incidents):
    usual = {"event_type": "INCIDENT_CRASH", "event_date": "Thu Oct 11 14:23:50 CDT 2018"}
    usual |= {"lane_type": "Mainline", "road": "I-1", "dir": "EB", "lon": 0.015, "lat": 0}
    usual |= {"impact": "...!!", "cleared": "false", "confirmed": "true", "name": "i"}
    rows = (" ".join(f"{k}='{v}'" for k, v in (usual | own).items()) for own in incidents)
    return f"<active_incidents>{''.join(f'<incident {row}/>' for row in rows)}</active_incidents>"
