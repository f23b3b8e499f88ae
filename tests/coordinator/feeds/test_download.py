"""Against a real HTTP server."""

import gzip
import threading

import httpx
import pytest

from mbmap.errors import MbmapError
from mbmap_coordinator.feeds import download
from mbmap_coordinator.feeds.download import Downloader, DownloadError
from mbmap_coordinator.feeds.settings import Source
from tests.support.commands import run, run_json
from tests.support.feeds import alert, open511, serving, work_zone, wzdx

FEED = wzdx(work_zone("w", "c")).encode()
ONCE = {"intervals": ["2027-01-01T00:00/"]}


@pytest.fixture
def server():
    with serving() as server:
        yield server


def names(pages):
    return [notice.id for page in pages for notice in page.notices]


def test_each_page_is_followed_and_asked_for_only_if_it_has_changed(server, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    server.pages["/1"] = open511(ONCE, pagination={"next_url": "/2?offset=1"})
    server.pages["/2"] = open511(ONCE).replace("city/0", "second")
    downloader = Downloader(Source(f"{server.url}/1", key_env="KEY"))
    assert names(downloader.pages()) == ["city/0", "second"]
    server.pages["/2"] = open511()
    assert names(downloader.pages()) == ["city/0"]
    assert [(path, status) for path, _, status in server.requests[2:]] == [
        ("/1?api_key=s3cret", 304),
        ("/2?offset=1&api_key=s3cret", 200),
    ]


def test_a_date_serves_as_the_condition_too(server):
    date = "Mon, 04 Jan 2027 00:00:00 GMT"
    server.pages["/"] = lambda request: request.answer(200, FEED, {"Last-Modified": date})
    downloader = Downloader(Source(server.url))
    assert downloader.pages()[0] is downloader.pages()[0]
    assert server.requests[1][1]["If-Modified-Since"] == date


def test_an_index_leads_to_its_alerts(server):
    links = "".join(f'<entry><link href="{name}"/></entry>' for name in "ab")
    server.pages |= {"/": f"<feed>{links}</feed>", "/a": alert("a"), "/b": alert("b", "Test")}
    report = run_json("feed", server.url)
    assert [record["id"] for key in ("events", "skipped") for record in report[key]] == ["a", "b"]


def index(*names, stamp=""):
    entries = (f'<id>{n}</id><updated>{stamp}</updated><link href="{n}"/>' for n in names)
    return f"<feed>{''.join(f'<entry>{entry}</entry>' for entry in entries)}</feed>"


def test_a_dead_link_costs_one_record_and_a_failing_server_the_download(server):
    with serving() as other:
        other.pages["/far"] = alert("far")
        server.pages |= {"/a": alert("a"), "/page": "<html><br></html>"}
        server.pages["/gone"] = lambda request: request.answer(404)
        server.pages["/"] = index("a", "gone", "page", f"{other.url}/far")
        report = run_json("feed", server.url)
        assert [event["id"] for event in report["events"]] == ["a"]
        assert {record["id"] for record in report["skipped"]} == {
            "gone",
            "page",
            f"{other.url}/far",
        }
        assert other.requests == []
        allowed = Downloader(Source(server.url, other_hosts=("127.0.0.1",)))
        assert names(allowed.pages()) == ["a", "far"]
        server.pages["/a"] = alert("a")[:-9]
        assert names(allowed.pages()) == ["a", "far"]
        server.pages["/a"] = lambda request: request.answer(503)
        with pytest.raises(DownloadError, match="/a: the server answers 503"):
            allowed.pages()


def test_an_alert_is_fetched_again_only_when_its_entry_changes(server):
    server.pages |= {"/": index("a", stamp="1"), "/a": alert("a")}
    downloader = Downloader(Source(server.url))
    assert names(downloader.pages()) == names(downloader.pages()) == ["a"]
    server.pages |= {"/": index("a", stamp="2"), "/a": alert("new")}
    assert names(downloader.pages()) == ["new"]
    assert [path for path, _, _ in server.requests] == ["/", "/a", "/", "/", "/a"]


def test_a_header_may_lead_to_the_next_page_and_the_users_headers_go_along(server):
    server.pages["/"] = lambda request: request.answer(200, FEED, {"X-Next": f"{server.url}/2"})
    server.pages["/2"] = wzdx(work_zone("second", "c"))
    url = server.url.replace("//", "//me:pw@")
    assert names(Downloader(Source(url, headers={"X-User": "me"})).pages()) == ["w", "second"]
    sent = [(headers["X-User"], headers["Authorization"]) for _, headers, _ in server.requests]
    assert sent == [("me", "Basic bWU6cHc=")] * 2


def test_the_key_and_the_pages_keep_to_https_once_they_have_it(monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    site = download.Site(Source("http://feed.test/", key_env="KEY"))
    secure = site.follow(httpx.URL("https://feed.test/"), "http://feed.test/?page=2")
    assert site.keyed(secure) == "https://feed.test/?page=2&api_key=s3cret"
    site = download.Site(Source("https://feed.test/", key_env="KEY"))
    for other in "http://feed.test/", "https://feed.test:8443/", "https://a.feed.test/":
        assert site.keyed(httpx.URL(other)) == other


def test_a_gzip_file_may_be_packed_again_on_its_way(server):
    twice = gzip.compress(gzip.compress(FEED))
    server.pages["/"] = lambda request: request.answer(200, twice, {"Content-Encoding": "gzip"})
    assert names(Downloader(Source(server.url)).pages()) == ["w"]


def test_the_key_goes_to_no_other_site(server, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    with serving() as mirror:
        mirror.pages["/"] = FEED
        server.pages["/"] = lambda request: request.answer(302, b"", {"Location": mirror.url})
        downloader = Downloader(Source(server.url, key_env="KEY", key_header="X-Key"))
        assert names(downloader.pages()) == ["w"]
        assert [site.requests[0][1]["X-Key"] for site in (server, mirror)] == ["s3cret", None]
        server.pages["/"] = open511(pagination={"next_url": mirror.url})
        with pytest.raises(DownloadError, match="another site"):
            downloader.pages()
        assert len(mirror.requests) == 1


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (lambda request: request.answer(403), "answers 403 Forbidden"),
        (lambda request: request.answer(304), "answers 304"),
        (lambda request: request.answer(200, FEED, {"Content-Length": 9999}), "complete message"),
        (lambda request: request.answer(302, b"", {"Location": "/"}), "redirects more than"),
        (FEED[:-9], "cut-off JSON"),
        (b"", "it is empty"),
        (bytes(6000), "larger than 5,000 bytes"),
        (gzip.compress(bytes(6000)), "unpacks to more than"),
        (open511(pagination={"next_url": "/"}), "pages loop"),
        (open511(ONCE, pagination={"next_url": "/bad"}), "/bad: the server answers 500"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_failure_names_its_cause_and_not_the_key(server, monkeypatch, page, cause):
    monkeypatch.setattr(download, "MAX_BYTES", 5000)
    server.pages |= {"/": page, "/bad": lambda request: request.answer(500)}
    result = run("feed", f"{server.url}/?key=s3cret", "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr
    assert "s3cret" not in result.stderr


def test_the_time_out_covers_an_answer_that_only_drips(server):
    over = threading.Event()

    def drip(request):
        request.answer(200, b"", {"Content-Length": 10**6})
        while not over.wait(0.02):
            request.wfile.write(b" ")

    server.pages["/"] = drip
    with pytest.raises(DownloadError, match="no whole answer within"):
        Downloader(Source(server.url, timeout_s=0.3)).pages()
    over.set()


def test_the_server_may_ask_for_a_pause(server):
    server.pages["/"] = lambda request: request.answer(429, b"", {"Retry-After": 120})
    with pytest.raises(DownloadError) as failure:
        Downloader(Source(server.url)).pages()
    assert failure.value.wait_s == 120


def test_a_missing_key_is_named_before_any_request(server):
    with pytest.raises(MbmapError, match="variable NO_SUCH_KEY"):
        Downloader(Source(server.url, key_env="NO_SUCH_KEY"))
