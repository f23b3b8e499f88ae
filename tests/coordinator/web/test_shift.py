"""A control room's jobs, in Chromium. They share one fleet: three signs on a freeway, one feed."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from mbmap.files.writer import write_scenario
from tests.support.feeds import work_zone, wzdx
from tests.support.freeway import freeway
from tests.support.http import Client
from tests.support.page import choose, fact, fill, open_list, pick, point_at, press, row
from tests.support.processes import Site, free_port, wait_for

POSITIONS = {
    **{f"{side}{i}": (0.0145 * i, lat) for side, lat in (("E", 0), ("W", 0.004)) for i in range(7)},
    **{f"N{i}": (0.046, 0.008 + 0.0145 * i) for i in range(3)},
    **{"F0": (0.029, -0.02), "F1": (0.029, -0.004)},
}
SIGNS = "first", "last", "feeder"
CRASH = {"what": "crash", "lanes_closed": 1, "side": "left"}
CRASH_TITLE = "Crash on I-94 east at Snelling Ave: left lane blocked"
WORKS_TITLE = "Roadworks on I-94 east at Dale St: lane closed"
LATER_TITLE = "Roadworks on I-94 east at Vandalia St: lane closed"


class Room:
    """The fleet, as a test reaches it without the page."""

    def __init__(self, site):
        self.site, self.client, self.folder = site, Client(free_port()), site.folder / "freeway"
        self._feeds = 0

    def post(self, path, **body):
        reply = self.client.post(f"/api/{path}", body)
        assert reply.status == 200, reply.text

    def get(self, path):
        return self.client.get(f"/api/{path}").json

    def mbmap(self, *arguments):
        """Playwright has this thread's event loop."""
        with ThreadPoolExecutor() as threads:
            return threads.submit(self.site.mbmap, *arguments).result()

    def add(self, name, link="e4", **others):
        self.post("events", id=name, links=[link], end="+1h", **others)

    def events(self):
        return self.get("events")["events"]

    def overrides(self):
        return {one["id"]: one for one in self.get("status")["overrides"]}

    def faces(self):
        return {d["id"]: " | ".join(d["texts"].values()) for d in self.get("devices") if d["texts"]}

    def feed(self, *zones):
        """Each is a longitude on I-94 east, and a start. Their ids are new each time."""
        self._feeds, end = self._feeds + 1, int(time.time()) + 100_000
        features = [
            work_zone(
                f"{self._feeds}-{lon}",
                start=start,
                end=end,
                road_names=["I-94"],
                direction="eastbound",
            )
            | {"geometry": {"type": "MultiPoint", "coordinates": [[lon, 0]]}}
            for lon, start in zones
        ]
        (self.folder / "city.new").write_text(wzdx(*features))
        (self.folder / "city.new").replace(self.folder / "city.json")

    def clear(self):
        self.feed()
        self.post("approval", required=False)
        for event in self.events():
            if event["source"] == "operator":  # a feed's would stay withdrawn under its next id
                self.post("events/end", id=event["id"])
        for name in self.overrides():
            self.post("overrides/lift", id=name)
        wait_for(self.events, [])
        wait_for(self.client.carried, {sign: [] for sign in SIGNS})


@pytest.fixture(scope="module")
def _fleet(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("shift"))
    room, scenario = Room(site), freeway(reading_cost=0.15)
    roads = replace(scenario.traffic, positions=POSITIONS)
    write_scenario(replace(scenario, traffic=roads), room.folder)
    (room.folder / "feeds.toml").write_text('[feed.city]\nfile = "city.json"\nevery_s = 1')
    room.feed()
    try:
        site.start_broker()
        for sign in SIGNS:
            site.agent(sign)
        site.coordinator(room.folder, "--http", room.client.port, "--lease", 60)
        wait_for(room.client.health, 200)
        yield room
    finally:
        site.close()
    assert "Traceback" not in site.log("coordinator"), site.log("coordinator")


@pytest.fixture
def room(_fleet):
    _fleet.clear()
    return _fleet


def tab(context, room, name=None):
    page = context.new_page()
    if name:
        page.add_init_script(f"sessionStorage.owner ??= {name!r}")
    page.goto(room.client.url)
    return page


@pytest.fixture
def page(window, room):
    return tab(window(1280, 800), room, "days")


def held_up(page, path):
    """The next command to this path waits in the list, until the test lets it through."""
    waiting = []

    def hold(route):
        if route.request.method == "POST" and not waiting:
            waiting.append(route)
        else:
            route.fallback()

    page.route(f"**/api/{path}", hold)
    return waiting


def test_an_event_is_added_by_its_facts_as_previewed_then_corrected_and_ended(room, page, expect):
    dialog, detail = page.get_by_role("dialog"), page.locator("#detail")
    press(page, "Add event")
    pick(page, "Where", "94 eb snelling")
    fill(page, None, what="Crash", closed="Left lane")
    dialog.get_by_label("Critical").check()
    preview = dialog.get_by_label("Preview").get_by_role("listitem")
    expect(preview.filter(has_text="will show")).to_have_count(3)
    promised = {
        one.locator(".note").inner_text().split()[-1]: one.locator(".face div").all_inner_texts()
        for one in preview.all()
    }
    assert promised["last"] == ["CRASH", "1 MILE AHEAD", "LEFT LANE BLOCKED"]
    assert room.events() == []
    press(dialog, "Add event")
    expect(detail.locator("h2")).to_have_text(CRASH_TITLE)
    wait_for(room.faces, {sign: " / ".join(lines) for sign, lines in promised.items()})

    (before,) = room.events()
    press(detail, "Edit…")
    fill(page, "Save", closed="All lanes", end="1 hour later")
    expect(detail.locator("h2")).to_contain_text("all lanes blocked")
    (after,) = room.events()
    assert (after["severity"] > before["severity"], after["end"] > before["end"]) == (True, True)
    assert room.overrides()[f"critical/{after['id']}"]["end"][:19] == after["end"][:19]

    press(detail, "Edit…")
    fill(page, "Save", text="CRASH LEFT LAEN")
    wait_for(room.faces, dict.fromkeys(SIGNS, "CRASH LEFT LAEN"))
    press(page, "Add event")
    pick(page, "Where", "e4")
    press(dialog, "Edit that instead")
    fill(page, "Save", text="CRASH LEFT LANE")
    wait_for(room.faces, dict.fromkeys(SIGNS, "CRASH LEFT LANE"))
    assert room.mbmap("event", "edit", after["id"], "--text", "USE HWY 280").exit_code == 0
    expect(detail.locator("h2")).to_have_text("USE HWY 280")
    assert [event["end"] for event in room.events()] == [after["end"]]
    press(detail, "End event…")
    press(dialog, "End event")
    wait_for(room.faces, {})


def test_refusals_are_in_plain_words(room, page, expect):
    dialog = page.get_by_role("dialog")
    press(page, "Add event")
    pick(page, "Where", "e4")
    fill(page, "Add event", what="Only my own text", text="  ")
    expect(dialog.get_by_role("alert")).to_have_text("Say what has happened, or type a text")
    dialog.get_by_text("More", exact=True).click()
    fill(page, "Add event", text="FAR TOO LONG " * 20, severity="1e99")
    expect(dialog.get_by_role("alert")).to_have_text(re.compile("^Severity must be at most"))
    fill(page, None, severity="5")
    expect(dialog.get_by_label("Preview")).to_contain_text("No device will show it")


def test_a_text_that_two_events_share_is_chosen_from_a_list(room, page, expect):
    room.add("near", "e1", text="ICE", severity=1)
    room.add("far", "e5", text="ICE", severity=1)
    row(page, "first").click()
    press(page, "Pin…")
    expect(page.get_by_role("radio", name="ICE")).to_have_count(2)
    pick(page, "Message", "ice dale")
    press(page.get_by_role("dialog"), "Pin")
    wait_for(lambda: list(room.overrides()), ["pin/first/far"])


def test_a_sign_past_an_event_does_not_carry_it(room, page, expect):
    room.add("oil", "e1", text="OIL", severity=5)
    room.post("overrides", action="blank", device="first", end="+1h")
    room.post("overrides", action="pin", device="last", message="oil", end="+1h")
    expect(row(page, "last")).to_contain_text("OIL")
    choose(page, "Events", "OIL")
    expect(page.locator("#detail .tags")).to_have_text("not carried")
    expect(fact(page, "Missed")).to_contain_text("100.0%")


def test_a_feeds_events_are_found_by_place_and_kept_apart_until_they_begin(room, page, expect):
    room.feed((0.073, 0), (0.03, time.time() + 86_400))
    open_list(page, "Events")
    expect(page.locator("#list h3")).to_have_text(["Now: 1", "To come: 1"])
    titles = page.locator(".row strong")
    assert titles.evaluate_all("all => all.every((one) => one.scrollHeight <= one.clientHeight)")
    for typed, found in {
        "I-94 Dale": [WORKS_TITLE],
        "i 94": [WORKS_TITLE, LATER_TITLE],
        "I-9 vand": [LATER_TITLE],
    }.items():
        page.get_by_role("searchbox").fill(typed)
        expect(titles).to_have_text(found)
    row(page, LATER_TITLE).click()
    page.reload()
    expect(page.locator("#detail h2")).to_have_text(LATER_TITLE)
    expect(page.get_by_role("searchbox")).to_have_value("I-9 vand")
    expect(page.locator("#detail")).to_contain_text("nobody is missed yet")
    expect(fact(page, "Missed")).to_have_count(0)
    page.go_back()
    expect(page.locator("#detail")).to_be_hidden()

    page.locator("#fleet").get_by_role("button").last.scroll_into_view_if_needed()
    page.mouse.wheel(0, 2000)
    expect(page.get_by_role("button", name="Stop fleet")).to_be_in_viewport(ratio=1)
    room.post("overrides", action="blank", device="first", end="+1h")
    room.post("overrides", action="blank", device="feeder", end="+1h")
    open_list(page, "Devices")
    page.get_by_role("searchbox").fill("blank")
    expect(titles).to_have_text(["first", "feeder"])


def test_a_feeds_event_that_is_reworded_stays_critical_and_ends_with_its_feed(room, page, expect):
    room.feed((0.073, 0))
    choose(page, "Events", WORKS_TITLE)
    press(page, "Mark critical…")
    press(page.get_by_role("dialog"), "Mark")
    press(page, "Edit…")
    fill(page, "Save", text="USE HWY 280")
    wait_for(room.faces, dict.fromkeys(SIGNS, "USE HWY 280"))
    ((event,), (mark,)) = room.events(), room.overrides().values()
    assert (event["source"], mark["end"][:19]) == ("feed", event["end"][:19])
    press(page, "Zoom to it")
    room.feed()
    expect(page.locator("#detail")).to_contain_text("This event is over.")
    wait_for(room.faces, {})


def test_a_double_click_approves_one_text_and_that_can_be_taken_back(room, page, expect):
    room.post("approval", required=True)
    room.feed((0.073, 0), (0.06, 0))
    press(page, "Review texts")
    groups, listed = page.locator("#list h3"), page.locator("#list")
    expect(groups).to_have_text(["Waiting: 2"])
    first = listed.get_by_role("button", name="Approve ").first.bounding_box()
    page.mouse.click(first["x"] + 9, first["y"] + 9)
    expect(groups).to_have_text(["Waiting: 1", "Approved: 1"])
    following = listed.get_by_role("button", name="Approve ").bounding_box()
    page.mouse.move(following["x"] + 9, following["y"] + 9)
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    wait_for(lambda: bool(room.faces()))
    assert set(room.faces().values()) <= set(listed.locator(".reading").all_text_contents())
    listed.get_by_role("button", name="Take back").click()
    expect(groups).to_have_text(["Waiting: 2"])
    wait_for(room.faces, {})

    choose(page, "Events", WORKS_TITLE)
    page.locator("#detail").get_by_role("button", name="Reject").click()
    expect(page.locator("#detail .tags")).to_have_text("not carriedrejected")
    press(page.locator("#toast"), "Undo")
    expect(page.locator("#detail .tags")).to_contain_text("waits for approval")


def test_a_click_just_after_the_list_has_moved_lifts_nothing(room, page, expect):
    for sign in SIGNS:
        room.post("overrides", action="blank", device=sign, end="+1h")
    open_list(page, "Overrides")
    aimed = page.get_by_role("button", name="Lift Blank first").bounding_box()
    page.evaluate("performance.now = () => 0")  # however slow this machine, it was a moment ago
    room.post("overrides/lift", id="blank/first")
    expect(page.locator("#list .entry")).to_have_count(2)
    page.mouse.click(aimed["x"] + 9, aimed["y"] + 9)
    expect(page.locator("#toast")).to_contain_text("The list has just moved")
    page.evaluate("performance.now = Date.now")
    page.get_by_role("button", name="Lift Blank feeder").click()
    wait_for(lambda: list(room.overrides()), ["blank/last"])


def test_each_tab_has_its_own_name_and_a_short_stop_leaves_a_long_one(room, page, expect):
    other = tab(page.context, room)
    press(other, "Give your name")
    fill(other, "Save", owner="nights")
    press(page, "Stop fleet")
    fill(page, "Stop all devices", end="12 hours")
    expect(other.locator("#banners")).to_contain_text("stopped by days")
    long_stop = room.overrides()
    press(other, "Stop fleet")
    expect(other.get_by_role("dialog")).to_contain_text("already stopped by days")
    fill(other, "Stop all devices", end="15 minutes")
    expect(other.locator("#toast")).to_contain_text("lasts longer, and so stands")
    assert room.overrides() == long_stop


def test_a_slow_command_shows_progress_and_cancel_cancels_it(room, page, expect):
    dialog, toast = page.get_by_role("dialog"), page.locator("#toast")
    waiting = held_up(page, "overrides")
    press(page, "Stop fleet")
    press(dialog, "Stop all devices")
    expect(dialog.get_by_role("status")).to_contain_text("Sending…")
    press(dialog, "Cancel")
    expect(toast).to_have_text("Stop the fleet: cancelled")
    late = room.client.post("/api/overrides", waiting[0].request.post_data_json)
    assert (late.status, room.overrides()) == (409, {})

    waiting = held_up(page, "overrides")  # and this time only the answer is slow
    press(page, "Stop fleet")
    press(dialog, "Stop all devices")
    expect(dialog.get_by_role("status")).to_contain_text("1 s")
    waiting[0].fetch()
    assert list(room.overrides()) == ["stop"]
    press(dialog, "Cancel")
    expect(toast).to_have_text("Stop the fleet: cancelled")
    assert room.overrides() == {}


def test_a_failure_outlives_its_dialog_and_a_retry_adds_no_second_event(room, page, expect):
    toast, waiting = page.locator("#toast"), held_up(page, "events")
    press(page, "Add event")
    pick(page, "Where", "e4")
    fill(page, "Add event", text="SPILL")
    page.keyboard.press("Escape")
    expect(toast).to_contain_text("New event: sending…")
    waiting[0].fetch()
    waiting[0].abort()
    expect(toast).to_contain_text("It may have been carried out")
    first = room.events()
    press(toast, "Try again")
    expect(toast).to_have_text("New event: done")
    assert (room.events(), len(first)) == (first, 1)


def test_nothing_can_be_sent_while_the_page_is_not_live(room, page, expect):
    room.post("overrides", action="blank", device="first", end="+1h")
    row(page, "first").click()
    press(page, "Pin…")
    page.route("**/api/status", lambda route: route.abort())
    expect(page.get_by_role("dialog").get_by_role("button", name="Pin")).to_be_disabled()
    page.keyboard.press("Escape")
    enabled = page.locator("#detail button:enabled, #controls button:enabled")
    expect(enabled).to_have_text(["Close", "Zoom to it"])
    page.unroute("**/api/status")
    expect(page.get_by_role("button", name="Lift Blank first")).to_be_enabled()


def test_on_a_phone_close_keeps_the_place_and_a_missed_tap_opens_nothing(room, window, expect):
    page = tab(window(390, 700, has_touch=True, is_mobile=True), room)
    row(page, "feeder").scroll_into_view_if_needed()
    place = row(page, "feeder").bounding_box()
    row(page, "feeder").tap()
    expect(page.locator("#detail h2")).to_be_in_viewport()
    press(page, "Close the selection")
    assert row(page, "feeder").bounding_box() == place
    expect(page.get_by_role("button", name="Stop fleet")).to_be_in_viewport(ratio=1)

    page.locator("#map").scroll_into_view_if_needed()
    page.touchscreen.tap(*point_at(page, "Hwy 280 north, from University"))
    expect(page.locator("#spot")).to_contain_text("Hwy 280 north")
    expect(page.get_by_role("dialog")).to_have_count(0)
    press(page, "Add an event here")
    expect(page.get_by_role("radio", name="Hwy 280 north")).to_be_checked()


def test_why_is_a_sentence_and_the_report_has_the_shift(room, page, expect):
    dialog = page.get_by_role("dialog")
    room.add("unreached", "w0", text="<b>OIL</b>", severity=1)
    room.add("pileup", facts=CRASH, owner="lates")
    row(page, "last").click()
    page.get_by_role("button", name="Why CRASH").click()
    expect(dialog.get_by_label("Answer").locator("p")).to_have_text(
        [
            re.compile(r"^last \(I-94 east at Hwy 280\) carries “CRASH / 1 MILE AHEAD"),
            re.compile("^This is the last sign before the crash on I-94 .* 5,500 vehicles an hour"),
        ]
    )
    press(dialog, "Close")
    press(page, "Report")
    press(dialog, "Make the report")
    with page.expect_popup() as opening:
        dialog.get_by_role("link", name="Open the report").click()
    lines = opening.value.get_by_role("row")
    expect(lines.filter(has_text="<b>OIL</b>")).to_contain_text("No device stands before it.")
    expect(lines.filter(has_text="operator lates").last).to_contain_text("LEFT LANE BLOCKED")
    with page.expect_download() as saving:
        press(dialog, "events")
    assert f"pileup,{CRASH_TITLE},operator,lates" in saving.value.path().read_text()
    for query in "html?at=-1h&zone=Mars", "html?at=-1h&until=-2h", "csv?at=-1h&table=x":
        assert room.client.get(f"/api/report.{query}").status == 400


def test_a_reloaded_folder_reaches_an_open_page(room, page, expect):
    row(page, "feeder").click()
    links = room.folder / "links.csv"
    links.write_text(links.read_text().replace("Plato Blvd", "Kellogg Blvd"))
    assert room.mbmap("reload").exit_code == 0
    expect(page.locator("#detail")).to_contain_text("Hwy 52 north, from Kellogg Blvd")


def test_failed_lost_and_frozen_signs_are_named_and_never_counted(room, page, expect, monkeypatch):
    site, banners, dialog = room.site, page.locator("#banners"), page.get_by_role("dialog")
    output = site.folder / "last.jsonl"
    output.unlink()
    output.mkdir()
    room.add("crash", facts=CRASH, severity=9)
    expect(row(page, "last")).to_contain_text(re.compile("failed.*Nobody knows what it shows"))
    expect(fact(page, "Devices working")).to_have_text("2 of 3")
    expect(page.locator("#fleet")).to_contain_text(re.compile("(Same as|above) local mode"))
    press(banners, "Acknowledge the output of last has failed")
    expect(banners).to_be_empty()
    open_list(page, "Alarms")
    expect(page.locator("#list")).to_contain_text("acknowledged by days")

    wait_for(lambda: set(room.faces()), {"first", "feeder"})
    site.kill("feeder")
    expect(banners).to_contain_text("Alarm: feeder is lost")
    site.kill("first", signal.SIGSTOP)
    monkeypatch.setattr("mbmap_cli.commands.override.BLANK_WAIT_S", 0.3)
    said = room.mbmap("override", "stop", "--end", "+1h").stderr.splitlines()
    assert [line.split(": ")[-1] for line in said] == ["feeder", "last", "first"]
    expect(banners).to_contain_text("first (not confirmed yet); last (failed); feeder (lost).")
    site.kill("first", signal.SIGCONT)
    expect(banners).to_contain_text("The stop has not reached last (failed); feeder (lost).")

    choose(page, "Devices", "feeder")
    press(page, "History")
    expect(dialog.locator("tbody tr").first).to_contain_text("Not known: it was out of touch")
    expect(dialog.locator("tbody tr").first).not_to_contain_text("CRASH")
    fill(page, None, at="2020-02-03T04:05", until="2020-02-04T04:05")
    with page.expect_download() as saving:
        press(dialog, "Export CSV")
    assert re.findall("20..-..", saving.value.path().read_text()) == ["2020-02", "2020-02"]
    output.rmdir()
    site.start("feeder")
