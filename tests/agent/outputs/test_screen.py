"""The `screen` output, in Chromium."""

import itertools
import socket
import time
from pathlib import Path

import pytest

from mbmap.errors import MbmapError
from mbmap.roadside import Shown
from mbmap_agent.kinds import build
from mbmap_agent.outputs import screen
from tests.coordinator.web.conftest import browser, window  # noqa: F401
from tests.support.processes import free_port

WATCH = """() => {
  window.seen = [];
  new MutationObserver(() => seen.push([performance.now(), face.innerText]))
    .observe(face, { childList: true });
}"""


def shown(multi, lasts_s=600):
    return Shown(id="m", text="", multi=multi, size=1, until=time.time() + lasts_s)


@pytest.fixture
def output():
    output = build("outputs", {"kind": "screen", "port": free_port()}, "s1", Path())
    yield output
    if output._server:
        output._server.shutdown()
        output._server.server_close()


@pytest.fixture
def face(output, request):
    output.show([], time.time())
    opened = request.getfixturevalue("window")(1400, 900, real_clock=True).new_page()
    opened.goto(f"http://127.0.0.1:{output._address[1]}/")
    return opened


def wait_until(face, text):
    face.locator("#face").filter(has_text=text).wait_for()


def wait_until_blank(face):
    face.locator("#face > div").first.wait_for(state="detached")


@pytest.mark.parametrize(
    ("multi", "seconds"),
    [
        ("ICE[np]SLOW DOWN ON RAMP", [2, 2]),
        ("CRASH[nl]1 MILE AHEAD[nl]LEFT LANE BLOCKED[np]USE[nl]EXIT 9", [4, 3]),
        ("[pt25o0]A[np]B", [2.5, 2.5]),
        ("[pt1]A[np][pt30]B", [2, 3]),
        ("[[np]]", [2]),
    ],
)
def test_a_page_lasts_as_its_tag_says_or_as_long_as_it_takes_to_read(multi, seconds):
    assert [one["seconds"] for one in screen.timed_pages(multi)] == seconds


def test_pages_take_turns_at_their_pace_and_end_at_the_expiry(output, face):
    face.evaluate(WATCH)
    output.show([shown("[pt20o0]<b>ICE</b>[nl]AHEAD[np]SLOW", lasts_s=6)], time.time())
    for text in "ICE", "SLOW", "ICE":
        wait_until(face, text)
    face.wait_for_timeout(max(output._display.ends_at - screen.monotonic(), 0) * 1000 + 500)
    seen = face.evaluate("seen")
    lit = [(at, text) for at, text in seen if text]
    assert [text for _, text in lit[:3]] == ["<b>ICE</b>\nAHEAD", "SLOW", "<b>ICE</b>\nAHEAD"]
    assert all(1000 < b[0] - a[0] < 3000 for a, b in itertools.pairwise(lit[:3]))
    assert seen[-1][1] == ""


def test_the_widest_message_fits_and_goes_when_the_agent_does(output, face):
    output.show([shown("[nl]".join(["W" * 18] * 3))], time.time())
    wait_until(face, "WWW")
    for size in {"width": 800, "height": 480}, {"width": 1920, "height": 360}:
        face.set_viewport_size(size)
        sizes = face.evaluate("[face.scrollWidth, face.scrollHeight]")
        assert sizes == [size["width"], size["height"]]
    output._server.shutdown()
    output._server.server_close()
    wait_until_blank(face)


def test_a_hung_agent_shows_nothing_and_a_missing_browser_is_a_fault(output, monkeypatch):
    assert output.show([shown("ICE")], time.time()) == ["m"]
    later = screen.monotonic() + 11
    monkeypatch.setattr(screen, "monotonic", lambda: later)
    assert output.answer()["pages"] == []
    later += 61
    with pytest.raises(MbmapError, match="no browser has the page"):
        output.show([shown("ICE")], time.time())
    assert output.answer()["pages"] == [{"lines": ["ICE"], "seconds": 2}]


def test_a_port_that_is_taken_is_a_fault(output):
    with socket.create_server(output._address), pytest.raises(MbmapError, match="cannot serve"):
        output.show([], time.time())
