"""A simulated sign and its `ntcip` output, on one clock that the test moves."""

import contextlib
from pathlib import Path

from mbmap.roadside import Shown
from mbmap.signs.multi import Face
from mbmap_agent.kinds import build
from mbmap_lab.sign.controller import SignController
from mbmap_lab.sign.server import ServedSign, serving

START = 1.8e9


def message(text, lasts_s=3600, **others):
    return Shown(id=text.split()[0].lower(), text=text, size=1, until=START + lasts_s, **others)


class Bench:
    def __init__(self, stack, face, served, login, controller, keys):
        self.now = START
        self.sign = SignController(face, clock=lambda: self.now, **controller)
        self.served, self._keys = served(self.sign, login=login), keys
        stack.enter_context(serving([self.served]))
        self.restart()

    def restart(self, **keys):
        table = {"kind": "ntcip", "host": "127.0.0.1", "port": self.served.port}
        table |= {"community": "private", "timeout_s": 2} | self._keys | keys
        self.output = build("outputs", table, "s1", Path())

    def show(self, *messages):
        return self.output.show(messages, self.now)

    def run(self, seconds, *messages):
        """Calls the output when it asks to be. Returns the last second that the sign was lit."""
        end, call_at, lit_at = self.now + seconds, self.now, None
        while self.now < end:
            if self.now >= call_at:
                self.show(*messages)
                call_at = self.now + self.output.state.again_in_s
            if self.sign.showing:
                lit_at = self.now - START
            self.now += 1
        return lit_at


@contextlib.contextmanager
def benches(monkeypatch):
    with contextlib.ExitStack() as stack:

        def bench(*quirks, face="3x18x2", matrix="full", served=ServedSign, login=None, **keys):
            controller = {"matrix": matrix, "quirks": quirks}
            made = Bench(stack, Face.parse(face), served, login, controller, keys)
            for module in "output", "duration":
                name = f"mbmap_agent.outputs.ntcip.{module}.monotonic"
                monkeypatch.setattr(name, lambda: made.now)
            return made

        yield bench
