"""An operator's commands and questions, with real processes under the secure access rules."""

import json

from tests.support.processes import wait_for


def test_an_operator_overrules_and_asks_with_only_the_broker(secure, fork):
    def say(*arguments):
        result = secure.mbmap(*arguments)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    def signs():
        return secure.sign("s1"), secure.sign("s2")

    secure.agent("s1")
    secure.agent("s2")
    secure.coordinator(fork)
    wait_for(signs, (["crash"], ["flood"]))
    terms = "--end", "+1h", "--owner", "nights"
    assert say("override", "pin", "s2", "crash", *terms) == "pin/s2/crash: stored\n"
    wait_for(signs, (["flood"], ["crash"]))
    wait_for(lambda: 'already read "CRASH" on s2' in say("why", "s1", "crash"))
    wait_for(lambda: "pin/s2/crash by nights" in say("history", "s2", "--at", "now", "--csv"))
    assert json.loads(say("plan"))["features"][1]["properties"]["texts"] == ["CRASH"]
    assert "unknown device 's9'" in secure.mbmap("why", "s9", "crash").stderr
    say("override", "blank", "s1", *terms)
    wait_for(lambda: json.loads(say("override", "list", "--json"))["overrides"][1]["cost"], 400)
    say("approval", "on")
    assert "Approval is on" in say("approval", "list")

    secure.kill("coordinator")
    wait_for(lambda: secure.status()["coordinator"]["online"], False)
    assert "none is leading" in secure.mbmap("why", "s1", "crash").stderr
    assert say("override", "stop", *terms) == "stop: published, not stored\n"
    wait_for(signs, ([], []))
    assert "override stop, by nights" in say("status")
    for name in "stop", "blank/s1", "pin/s2/crash":
        say("override", "lift", name)
    say("override", "ban", "crash", "--device", "s1", *terms)
    wait_for(signs, (["flood"], ["crash"]))
    say("override", "critical", "flood", *terms)
    wait_for(signs, (["flood"], ["flood"]))
    assert "CRASH" in say(
        "history", "s2", "--at", "-1h", "--until", "now", "--state", secure.folder / "coordinator"
    )
