"""The console in Chromium, against a coordinator and agents on Mosquitto.

A fleet is slow to start, so each test is one operator's whole story.
"""

import json
import re
import signal

import pytest

from tests.support.commands import write_folder
from tests.support.feeds import ROADS, serving, work_zone, wzdx
from tests.support.page import choose, fact, fill, pick, point_at, press, row
from tests.support.processes import wait_for

MARKUP = "<img src=x onerror=alert(1)>"
OPERATOR, VIEWER = "operator-token-0123456789", "viewer-token-0123456789"
# A button that came only with a later redraw would be missing on a quiet fleet.
KEEP_FIRST_CONTROLS = """new MutationObserver(() => {
    window.firstControls ||= document.getElementById("controls")?.textContent;
}).observe(document, {childList: true, subtree: true})"""


def pixels(page, colour):
    return page.evaluate(
        """([r, g, b]) => {
            const canvas = document.querySelector("#map canvas"), {width, height} = canvas;
            const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
            let count = 0;
            for (let i = 0; i < data.length; i += 4)
                count += data[i] === r && data[i + 1] === g && data[i + 2] === b;
            return count;
        }""",
        list(bytes.fromhex(colour)),
    )


def test_an_operator_sees_overrules_and_asks(site, serve, roads, page, expect):
    def shows(s1, s2):
        wait_for(lambda: (site.sign("s1"), site.sign("s2")), (s1, s2))

    page.goto(serve(roads).url)
    detail, dialog = page.locator("#detail"), page.get_by_role("dialog")
    expect(fact(page, "This fleet")).to_have_text("1,000")
    expect(fact(page, "Local mode")).to_have_text("600")
    expect(page.locator("#fleet")).to_contain_text("66.7% above local mode")
    expect(fact(page, "Last round")).to_contain_text(", in ")
    expect(page.locator(".chart .line.benefit")).to_have_attribute("d", re.compile("L"))

    page.mouse.click(*point_at(page, "s2: FLOOD"))
    expect(page.get_by_label("What drivers see")).to_have_text("FLOOD")
    expect(fact(page, "Space used")).to_have_text("10 of 10")
    press(detail, "Why FLOOD")
    expect(dialog.get_by_label("Answer")).to_contain_text("400 vehicles an hour")
    expect(dialog.get_by_role("button", name="Ask")).to_be_focused()
    pick(page, "Message", "crash")
    press(dialog, "Ask")
    expect(dialog.get_by_label("Answer")).to_contain_text(
        's2 does not carry “CRASH”.Those drivers already read "CRASH" on s1.'
    )
    press(dialog, "Close")

    press(page, "Local")
    fill(page, "Send", owner="nights")
    shows(["crash"], ["crash"])
    expect(page.locator("#fleet")).to_contain_text("Other messages come first on s1 and 1 other.")
    press(page.locator("#fleet"), "FLOOD")
    expect(fact(page, "Missed")).to_have_text("400 (100.0%)")
    assert pixels(page, "0b7d62") == 0
    press(page, "Global")
    expect(fact(page, "Told")).to_have_text("400 (100.0%)")
    wait_for(lambda: pixels(page, "0b7d62") > 500)

    press(detail, "s2")
    press(detail, "Pin…")
    pick(page, "Message", "Crash")
    fill(page, "Pin", reason="a drill")
    expect(detail).to_contain_text(re.compile("By nights, until .* a drill"))
    wait_for(lambda: site.sign("s2"), ["crash"])
    press(detail, "Lift Pin CRASH to s2")
    expect(detail).not_to_contain_text("a drill")
    expect(detail).to_be_focused()  # the button has gone, and the keyboard's place has not

    press(page, "Stop fleet")
    press(dialog, "Stop all devices")
    expect(page.locator("#banners")).to_contain_text("The fleet is stopped by nights")
    shows([], [])
    press(page, "Resume the fleet")
    shows(["crash"], ["flood"])

    press(detail, "Ban FLOOD")
    dialog.get_by_label("From").select_option("every device")
    press(dialog, "Ban")
    page.get_by_role("button", name="Overrides 1").click()
    expect(page.locator("#list")).to_contain_text("Costs about 400")
    press(page.locator("#list"), "Lift Ban FLOOD from every device")
    shows(["crash"], ["flood"])

    press(detail, "Blank…")
    dialog.get_by_label("For").select_option("until")
    fill(page, "Blank", until="2099-01-02T03:04")
    expect(detail).to_contain_text("until 2 Jan 2099 03:04:00")
    expect(page.get_by_label("What drivers see")).to_have_text("Blank")
    press(detail, "History")
    expect(dialog).to_contain_text("blank by nights")
    expect(dialog).to_contain_text("FLOOD · folder")
    with page.expect_download() as saving:
        press(dialog, "Export CSV")
    assert "blank/s2 by nights" in saving.value.path().read_text()
    press(dialog, "Close")
    press(detail, "Lift Blank s2")

    with page.expect_download() as saving:
        press(page, "Export the plan as GeoJSON")
    assert len(json.loads(saving.value.path().read_text())["features"]) == 4

    choose(page, "Events", "FLOOD")
    press(detail, "Mark critical…")
    press(dialog, "Mark")
    shows(["flood"], ["flood"])
    press(detail, "Lift Critical: FLOOD")

    page.mouse.click(*point_at(page, "Link c: 600 vehicles"))
    expect(dialog.get_by_role("radio", name="Link c")).to_be_checked()
    dialog.get_by_label("Critical").check()
    fill(page, "Add event", text="FAR TOO LONG TO FIT")
    expect(page.locator("#banners")).to_contain_text(re.compile("Alarm: .*critical"))
    press(detail, "End event…")
    press(dialog, "End event")
    expect(detail).to_contain_text("This event is over.")
    expect(page.locator("#banners")).to_be_empty()


def test_text_stays_text_and_losses_show_and_a_keyboard_is_enough(site, serve, fork, page, expect):
    def tab_to(name):
        for _ in range(80):
            focused = "(e = document.activeElement) => e.ariaLabel ?? e.innerText"
            if page.evaluate(f"({focused})()").startswith(name):
                return page.keyboard.press("Enter")
            page.keyboard.press("Tab")
        return pytest.fail(f"the keyboard does not reach {name}")

    page.add_init_script(KEEP_FIRST_CONTROLS)
    page.goto(serve(fork).url)
    expect(page.locator("#hint")).to_contain_text("the folder has no coordinates")
    assert "Add event" in page.evaluate("window.firstControls")
    expect(row(page, "s2")).to_contain_text("FLOOD")
    tab_to("Add event")
    # What, lanes, where and its one match, the text, how long, the name, critical, and More.
    for typed in ("", "", "c", "", MARKUP, "", MARKUP, "", " "):
        page.keyboard.type(typed)
        page.keyboard.press("Tab")
    while not page.evaluate("document.activeElement.name == 'size'"):
        page.keyboard.press("Tab")
    page.keyboard.type("10")
    page.keyboard.press("Enter")
    expect(page.locator("#detail h2")).to_have_text(MARKUP)
    expect(fact(page, "From")).to_have_text(f"operator ({MARKUP})")
    expect(row(page, "s1")).to_contain_text(MARKUP)
    tab_to("s1")
    expect(page.get_by_label("What drivers see")).to_have_text(MARKUP)
    tab_to("Why <img")
    expect(page.get_by_role("dialog")).to_contain_text(f"s1 carries “{MARKUP}”")
    assert page.locator("img").count() == 1  # the logo
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Why <img")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    row(page, "s1").focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator(".row:not([tabindex])")).to_have_count(1)
    site.kill("s2", signal.SIGTERM)
    expect(page.locator(".row").first).to_contain_text("s2stopped")
    expect(row(page, "s2")).to_be_focused()  # though it has moved to the top
    site.kill("s1")
    expect(row(page, "s1")).to_contain_text("lost")
    for name, complaint in (("coordinator", "coordinator is lost"), ("broker", "the broker at")):
        site.kill(name)
        expect(page.locator("#banners")).to_contain_text(complaint)
        expect(page.get_by_role("button", name="Stop fleet")).to_be_disabled()
        expect(page).to_have_title("Not live · mbmap console")
        site.start(name)
        expect(page.locator("#connection")).to_have_text("● Live")
    site.start("s2")
    expect(row(page, "s2")).to_contain_text(MARKUP)
    site.agent("s1", "--shadow")
    row(page, "s1").click()
    expect(page.locator("#detail")).to_contain_text(f"{MARKUP}wanted, not confirmed")
    expect(page.get_by_label("What drivers see")).to_have_text("Blank")


def test_a_viewer_only_looks_and_an_operator_approves_a_feed(site, serve, tmp_path, page, expect):
    folder = write_folder(tmp_path / "fed", **ROADS)
    (tmp_path / "tokens").write_text(f"operator {OPERATOR} night shift\nviewer {VIEWER} Lobby\n")
    with serving() as feed:
        feed.pages["/"] = wzdx()
        (folder / "feeds.toml").write_text(f'[feed.city]\nurl = "{feed.url}"\nevery_s = 1')
        page.goto(serve(folder, "--tokens", tmp_path / "tokens", devices=["s1"]).url)
        fill(page, "Sign in", token="a-wrong-token-0123456789")
        expect(page.get_by_role("dialog")).to_contain_text("This needs a valid token")
        fill(page, "Sign in", token=VIEWER)
        row(page, "s1").click()
        expect(page.get_by_role("button", name="History")).to_be_visible()
        expect(page.get_by_role("button", name=re.compile("Stop|Add|Pin|Blank…"))).to_have_count(0)
        expect(page.get_by_role("button", name="Local")).to_be_disabled()

        press(page, "Sign out")
        fill(page, "Sign in", token=OPERATOR)
        page.get_by_role("button", name="Approval").click()
        press(page, "Turn on approval")
        press(page.get_by_role("dialog"), "Turn on")
        expect(page.locator("#list")).to_contain_text("waits for approval")
        feed.pages["/"] = wzdx(work_zone("one", "c", description="Paving"))
        expect(page.locator("#banners")).to_contain_text("Waiting for approval")
        assert site.sign("s1") == []
        page.get_by_role("button", name="Reject").first.click()
        expect(page.locator("#list")).to_contain_text("Rejected by night shift")
        page.locator("#list").get_by_role("button", name="Approve ").last.click()
        wait_for(lambda: len(site.sign("s1")), 1)

        feed.pages["/"] = wzdx(work_zone("one", "c", description="Paving"), published=1.7e9)
        expect(page.locator("#banners")).to_contain_text(re.compile("Alarm: .*city.*stale"))
        expect(page.locator("#fleet .tag")).to_have_text("stale")


def test_a_problem_folder_gets_the_tables_alone(serve, tmp_path, page, expect):
    folder = write_folder(
        tmp_path / "problem",
        devices="device,capacity\ns1,10\n",
        messages="message,size\nhello,4\n",
        benefits="flow,message,device,benefit\nf,hello,s1,7\n",
    )
    page.goto(serve(folder, devices=["s1"]).url)
    expect(fact(page, "This fleet")).to_have_text("7")
    choose(page, "Events", "hello")
    press(page.locator("#detail"), "Why s1")
    expect(page.get_by_role("dialog")).to_contain_text("s1 carries “hello”")
    expect(page.locator("#map")).to_be_hidden()
    expect(page.get_by_role("button", name="Add event")).to_have_count(0)
