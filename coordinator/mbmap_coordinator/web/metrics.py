"""Prometheus metrics. They come from the status, so a scrape starts no heavy work."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mbmap.operator.status import status_of
from mbmap_coordinator.web.console import Console

MEDIA_TYPE = "text/plain; version=0.0.4"
STATES = ("online", "lost", "stopped", "unseen")
ACTIONS = ("pin", "ban", "blank", "stop", "critical")


def exposition(console: Console) -> str:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Fleet(console))
    return generate_latest(registry).decode()


class _Fleet(Collector):
    """The fleet's gauges."""

    def __init__(self, console: Console) -> None:
        self._console = console

    def collect(self) -> Iterator[Metric]:
        coordinator = self._console.coordinator
        is_connected = coordinator.connected
        yield _gauge("broker_connected", "1 while connected to the broker.", is_connected)
        if not is_connected:
            return
        snapshot, last = self._console.snapshot(), coordinator.round_timer.last_round
        status = status_of(snapshot.fleet, snapshot.time)
        seconds = last.seconds if last else None
        devices, feeds = status.devices, status.feeds
        events = snapshot.active.events
        yield _gauge("led", "1 while a coordinator leads.", status.coordinator.online)
        yield _gauge("global_mode", "1 in global mode.", status.mode == "global")
        yield _gauge("settled", "1 once the last plan is confirmed.", status.settled)
        yield _gauge("benefit", "The benefit of what devices have confirmed.", status.benefit)
        yield _gauge("local_benefit", "What local mode would give.", self._console.local_benefit)
        yield _gauge("cost", "The cost of its readings.", status.cost)
        yield _gauge("upper_bound", "The proven bound on benefit less cost.", status.upper_bound)
        yield _gauge("last_round_seconds", "How long the fleet last took to settle.", seconds)
        yield _gauge("events", "Events that are active.", len(events))
        yield _gauge("alarms", "Alarms that stand.", len(coordinator.alarm_log.standing))
        pending = status.approval.pending
        yield _gauge("pending_approvals", "Texts that wait for approval.", len(pending))
        states: list[str] = [device.state for device in devices.values()]
        yield _by("state", "devices", "Devices, by state.", {s: states.count(s) for s in STATES})
        actions: list[str] = [override["action"] for override in status.overrides]
        yield _by(
            "action",
            "overrides",
            "Overrides in force, by action.",
            {a: actions.count(a) for a in ACTIONS},
        )
        online = {name: device.online for name, device in devices.items()}
        yield _by("device", "device_online", "1 while the device is online.", online)
        faults = {name: len(device.faults) for name, device in devices.items()}
        yield _by("device", "device_faults", "Faults that the device reports.", faults)
        stale = {name: feed.state == "stale" for name, feed in feeds.items()}
        yield _by("feed", "feed_stale", "1 while the feed is stale.", stale)


def _gauge(name: str, about: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"mbmap_{name}", about, value=value)


def _by(label: str, name: str, about: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"mbmap_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
