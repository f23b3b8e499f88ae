"""The events and messages that sensing gives rise to, made alike by every party."""

import re
from collections.abc import Iterator

from msgspec import structs

from mbmap.catalogue.active import ActiveSet
from mbmap.catalogue.records import Key
from mbmap.model.entities import Event, Message, worded_messages
from mbmap.model.facts import RAMPS, UNPLANNED
from mbmap.model.surroundings import QueueSite, Switch, queue_behind, sensed_id

RENEW_S, LEAST_LIFE_S = 120.0, 180.0
QUEUE_SEVERITY = 1.0  # below that of whatever blocks a lane
TRAFFIC_CONDITION, ACCIDENT = 1, 2  # ETSI's cause codes
SHORT_WEIGHT = 0.6
TRAVEL_TIME = sensed_id("time-")  # how their ids begin
_CRASH = re.compile(r"\b(crash|accident|collision)\b", re.IGNORECASE)

Bodies = list[Event | Message]


def queue_id(detector: str, since: int) -> str:
    """With its time, so that an operator who ends today's queue has not ended tomorrow's."""
    return sensed_id(f"queue-{'_'.join(detector.split())}-{since}")


def is_queue(event: Event) -> bool:
    """Whether it is a sensed one."""
    is_slow_traffic = event.facts is not None and event.facts.what == "queue"
    return is_slow_traffic and event.id.startswith(sensed_id("queue-"))


def life_end(time: float) -> float:
    """It moves on in steps, so that between them nothing is sent or planned anew."""
    return (time // RENEW_S + 1) * RENEW_S + LEAST_LIFE_S


def incidents(active: ActiveSet) -> Iterator[Event]:
    """The events that would explain a queue behind them. Without facts, only a crash is known."""
    texts = (message for message in active.messages if not message.events[1:])
    crashes = {message.events[0] for message in texts if _CRASH.search(message.text)}
    for event in active.events:
        if facts := event.facts:
            blocks = facts.closed in ("some", "all") or (facts.what == "crash" and not facts.closed)
            if blocks and facts.what in UNPLANNED and facts.part not in RAMPS:
                yield event
        elif event.cause == ACCIDENT or event.id in crashes:
            yield event


def queue_bodies(name: str, site: QueueSite, time: float) -> Bodies:
    """A queue, with a message for signs to word and some for other devices."""
    event, facts = _queue(name, site, time), site.facts
    road = " ".join(filter(None, (facts.road, facts.direction)))
    short = f"Slow traffic on {road}" if facts.road else "Slow traffic ahead"
    texts = {"full": (f"{short} past {site.place}", 1.0)} if site.place else {}
    texts["short"] = short, SHORT_WEIGHT if texts else 1.0
    messages = (
        Message(f"{name}~{form}", len(text.encode()), (name,), weight, text)
        for form, (text, weight) in texts.items()
    )
    return [event, *messages, *worded_messages([event])]


def tailback(incident: Event, site: QueueSite, time: float) -> Event:
    """A queue with no message of its own. It shows signs where the incident's is needed."""
    return _queue(queue_behind(incident.id), site, time)


def _queue(name: str, site: QueueSite, time: float) -> Event:
    end, cause = life_end(time), TRAFFIC_CONDITION
    return Event(name, site.links, QUEUE_SEVERITY, None, end, cause, site.facts, site.offset_m)


def switched_bodies(switch: Switch, since: int, time: float) -> Bodies:
    """The event's id has its time, as a queue's has. Its messages keep theirs, for bans."""
    name, end = f"{sensed_id(switch.event.id)}-{since}", switch.event.end
    end = life_end(time) if end is None else min(end, life_end(time))
    event = structs.replace(switch.event, id=name, end=end)
    messages = (structs.replace(m, id=sensed_id(m.id), events=(name,)) for m in switch.messages)
    return [event, *messages, *worded_messages([event])]


def is_switched_by(switch: Switch, key: Key) -> bool:
    return key[0] == "event" and key[1].rpartition("-")[0] == sensed_id(switch.event.id)
