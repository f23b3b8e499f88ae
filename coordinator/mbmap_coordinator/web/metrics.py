"""Prometheus metrics. They come from the status, so a scrape starts no heavy work."""

import time
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mbmap.catalogue.active import active_set
from mbmap_coordinator.web.desk import Desk

MEDIA_TYPE = "text/plain; version=0.0.4"
STATES = ("online", "lost", "stopped", "unseen")
ACTIONS = ("pin", "ban", "blank", "stop", "critical")


def exposition(desk: Desk, local_benefit: float | None) -> str:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Fleet(desk, local_benefit))
    return generate_latest(registry).decode()


class _Fleet(Collector):
    def __init__(self, desk: Desk, local_benefit: float | None) -> None:
        self._desk, self._local_benefit = desk, local_benefit

    def collect(self) -> Iterator[Metric]:
        is_connected, now = self._desk.online.is_set(), time.time()
        yield _gauge("broker_connected", "1 while connected to the broker.", is_connected)
        if not is_connected:
            return
        status, last = self._desk.fleet.status(now), self._desk.trend.last_round
        seconds = last.seconds if last else None
        devices, feeds = status["devices"], status["feeds"]
        events = active_set(self._desk.fleet.catalogue, now).events
        yield _gauge("led", "1 while a coordinator leads.", status["coordinator"]["online"])
        yield _gauge("global_mode", "1 in global mode.", status["mode"] == "global")
        yield _gauge("settled", "1 once the last plan is confirmed.", status["settled"])
        yield _gauge("benefit", "The benefit of what devices have confirmed.", status["benefit"])
        yield _gauge("local_benefit", "What local mode would give.", self._local_benefit)
        yield _gauge("cost", "The cost of its readings.", status["cost"])
        yield _gauge("upper_bound", "The proven bound on benefit less cost.", status["upper_bound"])
        yield _gauge("last_round_seconds", "How long the fleet last took to settle.", seconds)
        yield _gauge("events", "Events that count.", len(events))
        yield _gauge("alarms", "Alarms that stand.", len(status["alarms"]))
        pending = status["approval"]["pending"]
        yield _gauge("pending_approvals", "Texts that wait for approval.", len(pending))
        states = [device["state"] for device in devices.values()]
        yield _by("state", "devices", "Devices, by state.", {s: states.count(s) for s in STATES})
        actions = [override["action"] for override in status["overrides"]]
        yield _by(
            "action",
            "overrides",
            "Overrides in force, by action.",
            {a: actions.count(a) for a in ACTIONS},
        )
        online = {name: device["online"] for name, device in devices.items()}
        yield _by("device", "device_online", "1 while the device is online.", online)
        faults = {name: len(device["faults"]) for name, device in devices.items()}
        yield _by("device", "device_faults", "Faults that the device reports.", faults)
        stale = {name: feed["state"] == "stale" for name, feed in feeds.items()}
        yield _by("feed", "feed_stale", "1 while the feed is stale.", stale)


def _gauge(name: str, about: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"mbmap_{name}", about, value=value)


def _by(label: str, name: str, about: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"mbmap_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
