"""A third party's mistakes get a clear error, and never stop a running agent."""

from importlib import metadata
from pathlib import Path

import pytest

from mbmap.errors import InputError, MbmapError
from mbmap.roadside import Shown
from mbmap_agent.outputs.driver import OutputDriver

ICE = Shown(id="ice", text="ICE", size=3, until=1.8e9)


class Forgetful:
    face, repeat_s = "north", None

    def accepts(self, message):
        return message.colour == "red"

    def show(self, messages, time):
        pass


class Restless(Forgetful):
    repeat_s = 0


class Asynchronous:
    async def show(self, messages, time):
        return []


class Unplugged(Forgetful):
    def __init__(self):
        raise RuntimeError("no board on the bus")


class Misannotated(Forgetful):
    def __init__(self, port: "Serial" = None):  # noqa: F821
        pass


@pytest.fixture
def driver(monkeypatch):
    def with_output(name):
        point = metadata.EntryPoint("acme", f"{__name__}:{name}", "mbmap.outputs")
        monkeypatch.setattr(metadata, "entry_points", lambda group: [point])
        return OutputDriver.from_table("s1", Path("agent.toml"), {"kind": "acme"})

    return with_output


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Absent", "cannot be loaded"),
        ("ICE", "is not a class that has show"),
        ("Restless", "repeat_s must be a number of 0.1 or more"),
        ("Asynchronous", "must not be a coroutine"),
        ("Unplugged", "acme: no board on the bus"),
        ("Misannotated", "'Serial' is not defined"),
    ],
)
def test_an_output_that_cannot_work_is_refused_at_the_start(driver, name, cause):
    with pytest.raises(InputError, match=rf"agent.toml, \[show\]: .*{cause}"):
        driver(name)


def test_an_outputs_later_mistakes_are_faults(driver, caplog):
    forgetful = driver("Forgetful")
    assert forgetful.capabilities.face is None
    assert [forgetful.capabilities.accepts(ICE) for _ in range(3)] == [False] * 3
    assert caplog.text.count("accepts() failed") == 1
    with pytest.raises(MbmapError, match="must return the ids"):
        forgetful.show((ICE,), 0)
