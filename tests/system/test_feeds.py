"""A real coordinator polls a real web server."""

from mbmap.files.writer import write_scenario
from tests.support.commands import write_folder
from tests.support.feeds import ROADS, iris, serving, work_zone, wzdx
from tests.support.freeway import freeway
from tests.support.processes import wait_for


def test_a_sign_follows_a_feed_through_its_failure_and_a_restart(site, tmp_path, monkeypatch):
    def feed():
        return site.status()["feeds"].get("city", {}).get("state")

    def shows(*names):
        wait_for(lambda: site.sign("s1"), [f"city:{name}~full" for name in names])

    monkeypatch.setenv("CITY_KEY", "s3cret")
    folder = write_folder(
        tmp_path / "roads", **ROADS | {"devices": "device,capacity,link\ns1,30,a"}
    )
    with serving() as server:
        server.pages["/"] = wzdx(work_zone("one", "c", description="Paving"))
        settings = tmp_path / "city.toml"
        settings.write_text(f'[feed.city]\nurl = "{server.url}"\nevery_s = 1\nkey_env = "CITY_KEY"')
        site.agent("s1")
        site.coordinator(folder, "--feeds", settings)
        shows("one")
        wait_for(lambda: server.requests[-1][::2], ("/?api_key=s3cret", 304))
        assert "feed city: ok; 1 events" in site.mbmap("status").stdout

        server.pages["/"] = lambda request: request.answer(503)
        site.kill("coordinator")
        site.start("coordinator")
        wait_for(feed, "failing")
        assert "answers 503" in site.mbmap("status").stdout
        assert site.sign("s1") == ["city:one~full"]

        server.pages["/"] = wzdx(work_zone("two", "d", description="Paving"))
        shows("two")
        assert site.mbmap("event", "end", "city:two").exit_code == 0
        shows()
    assert "s3cret" not in site.log("coordinator")


def test_an_approved_text_waits_again_once_a_sign_would_word_it_otherwise(site, tmp_path):
    def publish(lon):
        crash = {"lon": lon, "road": "I-94", "location": "@ Snelling Ave", "impact": ".!..."}
        (folder / "next.xml").write_text(iris(crash))
        (folder / "next.xml").rename(folder / "f.xml")

    def waiting():
        return [held["message"] for held in site.status()["approval"]["pending"]]

    scenario, folder = freeway(), tmp_path / "roads"
    scenario.traffic.positions.update({f"E{i}": (0.0145 * i, 0.0) for i in range(7)})
    write_scenario(scenario, folder)
    (folder / "feeds.toml").write_text('[feed.f]\nfile = "f.xml"\nevery_s = 1')
    publish(0.0598)
    site.mbmap("approval", "on")
    site.agent("last")
    site.coordinator(folder)
    wait_for(waiting, [message := "f:i@sign"])
    assert site.mbmap("approval", "approve", message).exit_code == 0
    wait_for(lambda: site.sign("last"), [message])
    assert waiting() == []
    publish(0.0715)
    wait_for(waiting, [message])
    wait_for(lambda: site.sign("last"), [])
    assert "texts that wait for approval: 1;" in site.mbmap("status").stdout
