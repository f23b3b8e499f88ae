"""The settings of the paper's eight panels, and the points along their axes."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

Reading = Literal["events", "messages"]  # of the paper's generator; see `generator`
READINGS: tuple[Reading, ...] = get_args(Reading)

MEAN_CAPACITY, MEAN_SIZE = 40, 10
DEVICE_COUNTS = (2, 5, 8, 11, 14, 17, 20)  # Figure 2
DROPPED = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)  # Figure 3, as shares of the flows


class Averages(NamedTuple):
    """What the paper states of its scenarios."""

    devices_per_flow: float
    messages_per_flow: float
    events_per_message: float
    capacity: float
    size: float


@dataclass(frozen=True)
class Panel:
    """The setting of one of the paper's graphs."""

    name: str
    title: str
    devices: int
    messages: int
    flows: int
    events: int
    # The averages to meet, or None where the paper states none.
    devices_per_flow: int | None = None
    messages_per_flow: int | None = None
    events_per_message: int = 5

    @property
    def stated(self) -> tuple[int | None, ...]:
        """In the order of `Averages`."""
        per_flow = self.devices_per_flow, self.messages_per_flow
        return *per_flow, self.events_per_message, MEAN_CAPACITY, MEAN_SIZE


_BASE = Panel(
    "2a",
    "the base setting",
    devices=20,
    messages=30,
    flows=30,
    events=15,
    devices_per_flow=10,
    messages_per_flow=10,
)
FIGURE_2 = (
    _BASE,
    replace(_BASE, name="2b", title="50 events, not 15", events=50),
    replace(_BASE, name="2c", title="5 relevant messages per flow, not 10", messages_per_flow=5),
    replace(_BASE, name="2d", title="5 devices passed per flow, not 10", devices_per_flow=5),
)

# The paper gives only the devices and the messages.
FIGURE_3 = tuple(
    Panel(name, f"{devices} devices, {messages} messages", devices, messages, flows=100, events=50)
    for name, devices, messages in (
        ("3a", 50, 50),
        ("3b", 20, 120),
        ("3c", 50, 120),
        ("3d", 20, 50),
    )
)
