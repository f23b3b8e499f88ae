"""`mbmap demo`."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random

import click
from msgspec import structs
from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from mbmap.catalogue.active import active_set
from mbmap.catalogue.records import Mode
from mbmap.engine.algorithms import plan_alone, plan_in_order
from mbmap.model.entities import WORDED_SUFFIX, worded_messages
from mbmap.operator.commands import add_event
from mbmap.operator.status import Status, status_of
from mbmap.runtime.broker import Broker
from mbmap.signs.multi import in_one_line
from mbmap_cli import coordinator_options as planning
from mbmap_cli import fleet_options, options
from mbmap_cli.commands.fleet import address, invitation, mode_option, once_option, run_fleet
from mbmap_cli.coordinator_options import http_options
from mbmap_cli.printing import console, printable, table
from mbmap_coordinator.planning.planner import Method
from mbmap_coordinator.web.address import Http
from mbmap_lab.fleet.session import Session
from mbmap_lab.fleet.town import generate_town, incident
from mbmap_lab.fleet.traffic import Traffic

INCIDENT_EVERY = 12  # seconds; so that there is one at a time, and the signs often change
INCIDENT_LASTS_S = (7, 10)
LINES_AROUND_TABLE = 17


@click.command("demo")
@mode_option
@planning.method
@planning.lease
@options.seed
@fleet_options.optional_broker
@http_options(default="127.0.0.1:0")
@once_option
@options.as_json
def command(
    mode: Mode,
    method: Method,
    lease: float,
    seed: int,
    broker: Broker | None,
    fleet: str,
    http: Http,
    once: bool,
    as_json: bool,
) -> None:
    """Watch a live fleet in a generated city, here and in a browser."""
    attend = None if once else partial(_live, seed, as_json)
    city = generate_town(seed)
    run_fleet(
        city, method, broker, fleet, mode, lease, attend, as_json, http=None if once else http
    )


async def _live(seed: int, as_json: bool, running: Session, stop: asyncio.Event) -> None:
    demo, out = _Demo(running, seed), console(stderr=as_json)
    if not out.is_terminal:
        click.echo(invitation(running), err=True)
        while not stop.is_set():
            await demo.tick()
            click.echo(demo.line(), err=as_json)
        return
    root = logging.getLogger()
    usual, root.handlers = root.handlers, [_ToNews(demo.tell)]
    try:
        with Live(console=out, auto_refresh=False, vertical_overflow="crop") as live:
            while not stop.is_set():
                await demo.tick()
                live.update(demo.screen(out.height), refresh=True)
    finally:
        root.handlers = usual


class _ToNews(logging.Handler):
    """A line that is written past the live display would tear it."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage())


class _Demo:
    def __init__(self, running: Session, seed: int) -> None:
        self._running, self._fleet = running, running.operator.fleet
        self._traffic, self._random = Traffic(running.scenario, seed), Random(seed)
        self._seconds = 0
        self._news = deque(["", ""], maxlen=2)
        self._benefits = {"local": 0.0, "global": 0.0, "fleet": 0.0}
        alone = plan_alone(running.scenario.matrix())
        sign = max(alone, key=lambda name: len(alone[name]))
        useful = alone[sign]
        self._example = sign, (*useful, running.scenario.all_messages[0].id)[0]

    async def tick(self) -> None:
        self._seconds += 1
        self._traffic.move(self._seconds)
        ready = {name for name, report in self._fleet.online(time.time()).items() if report.outlook}
        if len(ready) == len(self._running.scenario.devices):
            for count in self._traffic.counts():
                await self._running.operator.connection.publish(count)
        if self._seconds % INCIDENT_EVERY == 3:
            await self._announce()
        await self._running.operator.watch(1)
        self._compare()

    async def _announce(self) -> None:
        roads, now = self._traffic.roads(), time.time()
        (flow,) = self._random.choices(roads.flows, [flow.volume for flow in roads.flows])
        link = roads.links[self._random.choice(flow.route[len(flow.route) // 2 :])]
        event = incident(f"live-{self._seconds}", link, self._random)
        lasts_s = self._random.randint(*INCIDENT_LASTS_S)
        event = structs.replace(event, end=now + lasts_s)
        (message,) = worded_messages([event])
        await self._running.operator.send(add_event(self._fleet, event, message, now, owner="demo"))
        self.tell(f"new: {message.text}, for {lasts_s} s")

    def tell(self, news: str) -> None:
        self._news.append(f"{time.strftime('%H:%M:%S')}  {news}")

    def _compare(self) -> None:
        """Value the fleet's reports, and the paper's two plans, on the true traffic."""
        now = active_set(self._fleet.catalogue, time.time())
        # The scenario adds the message that signs word for each event with facts.
        typed = [message for message in now.messages if not message.id.endswith(WORDED_SUFFIX)]
        town, roads = self._running.scenario, self._traffic.roads()
        matrix = replace(town, events=now.events, messages=typed, traffic=roads).matrix()
        self._benefits = {
            "local": matrix.net_benefit(plan_alone(matrix)),
            "global": matrix.net_benefit(plan_in_order(matrix)),
            "fleet": matrix.net_benefit(self._running.reported().assignment),
        }

    def line(self) -> str:
        figures = ", ".join(f"{name} {value:,.0f}" for name, value in self._benefits.items())
        return f"benefit: {figures} (in {self._running.reported().mode} mode)"

    def screen(self, height: int) -> RenderableType:
        running, now = self._running, active_set(self._fleet.catalogue, time.time())
        reported, online = running.reported(), self._fleet.online(time.time())
        signs = [
            (device.id, device.link or "", in_one_line(report.multi) if report else "")
            for device in running.scenario.devices
            for report in [online.get(device.id)]
        ]
        signs.sort(key=lambda sign: not sign[2])  # the lit ones first
        room = max(height - LINES_AROUND_TABLE, 3)
        heading = "shows" if len(signs) <= room else f"shows ({room} of {len(signs)} signs)"
        listing = table(("sign", "on", heading), signs[:room])
        listing.expand, listing.columns[-1].ratio = True, 1
        listing.columns[-1].no_wrap, listing.columns[-1].overflow = True, "ellipsis"
        title = f"{len(signs)} signs, {len(now.events)} events, rush heading {self._traffic.rush}"
        return Group(
            Text.assemble("The console is at ", (running.console or "", "bold cyan")),
            "",
            _one_line(f"Benefit less readings: {title}", "bold"),
            self._bars(reported.mode),
            "",
            listing,
            "",
            *(_one_line(line, "yellow") for line in tuple(self._news)),
            _one_line(_standing(status_of(self._fleet, time.time())), "dim"),
            "Ctrl-C stops. In another terminal, try:",
            Text(f"  mbmap mode local {address(running)}"),
            Text(f"  mbmap why {' '.join(self._example)} {address(running)}"),
        )

    def _bars(self, mode: Mode) -> Table:
        labels = {
            "local": ("each sign alone", "yellow"),
            "global": ("signs in turn (the paper)", "cyan"),
            "fleet": (f"this fleet, in {mode} mode", "green"),
        }
        bars, local = Table.grid(padding=(0, 2)), max(self._benefits["local"], 1)
        for name, value in self._benefits.items():
            label, colour = labels[name]
            most = 1.05 * max(*self._benefits.values(), 1)
            bar = ProgressBar(most, value, width=30, complete_style=colour)
            gain = f"{value / local - 1:+6.1%}" if value and name != "local" else ""
            bars.add_row(label, bar, f"{value:>8,.0f}", gain)
        return bars


def _one_line(text: str, style: str) -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _standing(status: Status) -> str:
    online = sum(device.online for device in status.devices.values())
    gap = "" if status.gap is None else f", proven within {status.gap:.1%} of the optimum"
    return f"{online} agents online over MQTT{gap}"
