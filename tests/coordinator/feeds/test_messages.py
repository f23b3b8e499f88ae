"""Templates, and `mbmap feed --write`."""

import subprocess
import sys

import pytest

from mbmap.files.folder import read_folder
from tests.support.commands import run, run_json, write_folder
from tests.support.feeds import alert, open511, work_zone, wzdx


def messages(folder):
    return {message.id: message for message in read_folder(folder).messages}


def test_an_event_has_a_full_and_a_short_message_of_their_real_sizes(read, roads):
    zone = work_zone("w", "b", end=7200, direction="eastbound", description="Paving {road}\x1b")
    read(wzdx(zone), "--write", "--timezone", "Europe/Paris")
    assert [(m.id, m.text, m.size, m.weight) for m in messages(roads).values()] == [
        ("x:w~full", "Lane closed on A1 eastbound until 03:00. Paving {road}", 54, 1),
        ("x:w~short", "Lane closed on A1 eastbound", 27, 0.6),
    ]


def test_digests_tell_neighbours_that_count_together_in_the_order_of_travel(read, roads):
    def zone(name, link, start, end, road="A1"):
        details = {"road_names": [road], "beginning_cross_street": name}
        return work_zone(name, link, start=start, end=end, **details)

    zones = zone("far", "c", 0, 9), zone("mid", "b", 0, 5), zone("near", "a", 0, 9)
    read(wzdx(*zones, zone("later", "b", 9, 20), zone("other", "b", 0, 9, "B2")), "--write")
    digests = {" ".join(m.events): m for m in messages(roads).values() if m.id.endswith("digest")}
    assert set(digests) == {"x:near x:mid", "x:mid x:far", "x:near x:mid x:far", "x:near x:far"}
    pair = digests["x:near x:mid"]
    assert (pair.text, pair.size) == ("A1: Lane closed at near; Lane closed at mid", 43)


def test_events_that_read_alike_share_a_message(read, roads):
    write_folder(roads, devices="device,capacity,link\ns1,17,a")  # room for "Lane closed on A1"
    read(wzdx(work_zone("one", "a"), work_zone("two", "b")), "--write")
    assert run_json("solve", roads, "--algorithm", "global-e")["benefit"] == 2 * 2 * 1000


def test_roadworks_get_their_cause_for_a_denm(read, roads):
    read(wzdx(work_zone("w", "c")), "--write")
    read(alert("x"), "--write", "--name", "cap")
    assert [event.cause for event in read_folder(roads).events] == [3, 0]


def test_a_closure_along_several_links_is_met_once(read, roads):
    read(wzdx(work_zone("w", "a", "c")), "--write")
    assert run_json("solve", roads, "--algorithm", "global-e")["benefit"] == 2 * 1000


def test_flows_gain_only_from_their_own_language_and_class(read, roads):
    (roads / "feeds.toml").write_text(
        '[template.fr]\ntext = "[fo1]{what}"\nlanguage = "fr"\nsize = "bytes"\n'
        '[template.hgv]\ntext = "{what}<: {description}>"\nlanguage = "de"\nclass = "truck"\n'
        'size = 1\nwords = {Alert = "Warnung"}\n'
    )
    flows = (
        "flow,volume,route,language,class\nf,1,a b c,fr,\nt,10,a b c,de,truck\nc,100,a b c,de,car"
    )
    write_folder(roads, flows=flows)
    read(alert("x", infos=("en-CA Fire", "fr-CA Fume\u0301e")), "--write")
    assert [(m.text, m.size, *m.audience) for m in messages(roads).values()] == [
        ("[fo1]Fumée", 11, "fr", ""),
        ("Warnung", 1, "de", "truck"),
    ]
    assert run_json("solve", roads, "--algorithm", "global-e")["benefit"] == 11


def test_a_template_counts_an_accent_once_however_it_was_typed(read, roads):
    template = '[template.t]\ntext = "{what} -> {a b} <b>"\nwords = {"Fume\u0301e" = "Ge\u0302ne"}'
    (roads / "feeds.toml").write_text(template, encoding="utf-8")
    read(alert("x", infos=["fr Fumée"]), "--write")
    assert [(m.text, m.size) for m in messages(roads).values()] == [("Gêne -> {a b} <b>", 17)]


def test_the_joiners_that_a_script_is_spelled_with_stay(read, roads):
    word = "\u0645\u06cc\u200c\u0634\u0648\u062f"
    read(wzdx(work_zone(word, "c", description=word)), "--write")
    assert read_folder(roads).messages[0].text == f"Lane closed on A1. {word}"
    read(wzdx(work_zone("w", "c", road_names=[word])), "--write")
    assert read_folder(roads).events[0].facts.road == word


def test_a_long_text_is_cut_at_a_word_and_a_formula_stays_text(read, roads):
    (roads / "feeds.toml").write_text('[template.t]\ntext = "{description}"\nmax_length = 20')
    read(wzdx(work_zone("a b", "c", description="=1+1 is the start of a long text")), "--write")
    (message,) = messages(roads).values()
    assert (message.text, message.size) == ("=1+1 is the start...", 20)
    assert ",=1+1" not in (roads / "messages.csv").read_text()


def test_each_period_of_a_recurring_event_is_written(read, roads):
    days = {"start_date": "2027-01-01", "end_date": "2027-01-02"}
    hours = {"daily_start_time": "09:00", "daily_end_time": "10:00"}
    read(open511({"recurring_schedules": [days | hours]}), "--write", "--at", "2026-01-01T00:00Z")
    benefits = [
        run_json("solve", roads, "--algorithm", "local", "--at", f"2027-01-02T{hour}-05:00")[
            "benefit"
        ]
        for hour in ("08:30", "09:30")
    ]
    assert benefits == [0, 600]


def test_writing_replaces_the_feeds_rows_and_leaves_the_users_as_they_were(read, roads):
    own = 'My events\r\nNote;Link;EVENT;Severity\r\n"two\r\nlines é";c;mine;1,5\r\n'
    write_folder(
        roads, events=own.encode("utf-16"), messages="message,size,events,weight\nm,1,mine,1"
    )
    read(wzdx(work_zone("old", "c")), "--write")
    read(wzdx(work_zone("kept", "b")), "--write", "--name", "other")
    read(wzdx(work_zone("new", "d")), "--write")
    assert [event.id for event in read_folder(roads).events] == ["mine", "other:kept", "x:new"]
    saved = (roads / "events.csv").read_bytes().decode("utf-8-sig")
    assert saved.startswith(
        own.replace("Severity", "Severity;start;denm_cause;offset;what;road;closed")
    )
    assert {name.partition("~")[0] for name in messages(roads)} == {"m", "other:kept", "x:new"}


def test_nothing_is_written_if_a_users_message_would_lose_its_event(read, roads, tmp_path):
    read(wzdx(work_zone("old", "c")), "--write")
    with (roads / "messages.csv").open("a") as file:
        file.write("mine,5,x:old,1\n")
    before = {path: path.read_bytes() for path in roads.iterdir()}
    (tmp_path / "x.txt").write_text(wzdx())
    result = run("feed", tmp_path / "x.txt", "--scenario", roads, "--write")
    assert "nothing was written" in result.stderr
    assert "unknown event 'x:old'" in result.stderr
    assert {path: path.read_bytes() for path in roads.iterdir()} == before


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ('[feed.a]\nfile = "f"\nevery = 5', "line 3: feed a: unknown key `every`"),
        ('[feed.a]\nfile = "f"\nevery_s = 0', "line 3: feed a: every_s: Expected `float` >= 1"),
        ('[feed.a]\nfile = "f"\ntimezone = "Mars"', "line 3: feed a: unknown timezone 'Mars'"),
        ("\n[feed.a]", "line 2: feed a: it needs either a url or a file"),
        ('file = "f"', "line 1: 'file' is out of place"),
        ('[feed."a:b"]\nfile = "f"', "must be up to 40 letters"),
        ('[template.t]\ntext = "{wat}"', "template t: unknown field {wat}; there are what,"),
        ('[template.t]\ntext = "{road}"\nitem = "{what}"', "needs {items}"),
        ('[template.t]\ntext = "{what} { road }"', "'{ road' is not a field: write {road}"),
        ('[template.t]\ntext = "{what} road}"', "'road}' is not a field"),
        ('[template.t]\ntext = "{what}< on {road}"', "must end with >"),
        ('[template.t]\ntext = "<{what}< on {road}>>"', "must end with >"),
        ("[template.t]\nweight = 1", "line 1: template t: it needs the key `text`"),
        ('[feed.a]\nfile = "f"\nkey_env = "$K"', "line 3: feed a: key_env: a character is not"),
        ('[feed.b]\nfile = "f"', "a is neither a file nor the name of a feed; the feeds are b"),
    ],
)
def test_a_fault_in_the_settings_names_its_line(roads, settings, cause):
    (roads / "feeds.toml").write_text(settings)
    result = run("feed", "a", "--scenario", roads)
    assert result.exit_code == 1
    assert cause in result.stderr


def test_a_plain_install_has_a_coordinator_and_names_the_extra_for_feeds():
    script = (
        "import sys; sys.modules |= dict.fromkeys('shapely pyproj httpx defusedxml'.split())"
        "\nimport mbmap_cli.commands.coordinator, mbmap.cli; mbmap.cli.main(['feed', 'x'])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stderr.startswith("Error: feeds need the roads extra")


def test_a_templates_tags_reach_a_sign_and_a_feeds_do_not(read, roads):
    write_folder(roads, devices="device,link,face\ns1,a,3x18")
    (roads / "feeds.toml").write_text('[template.board]\ntext = "{what}[nl]{description}"\n')
    read(wzdx(work_zone("w", "c", description="Zone [np]4")), "--write")
    signs = run_json("solve", roads, "--algorithm", "global-e")["signs"]
    assert signs == {"s1": {"multi": "Lane closed[nl]Zone 4", "events": ["x:w"]}}
