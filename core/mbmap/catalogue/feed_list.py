"""The feeds' part of a catalogue: all of it on a coordinator, or one device's share."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import xor

from mbmap.catalogue.records import Key, Record, fingerprint
from mbmap.model.entities import Message


class FeedList:
    """Never changed once made, so a thread can make the next while this one is in use."""

    def __init__(
        self,
        records: Mapping[Key, Record] | Iterable[Record] = (),
        changed_at: Mapping[str, float] | None = None,
        earlier: "FeedList | None" = None,
    ) -> None:
        """`changed_at` dates each feed's records. `earlier` saves work on those that it shares."""
        self.records: dict[Key, Record] = (
            dict(records) if isinstance(records, Mapping) else {r.key: r for r in records}
        )
        self.changed_at = dict(changed_at or {})
        self.fingerprints: dict[Key, int] = {}
        self.tellers: dict[str, list[Key]] = {}  # by event, the messages about it
        for key, record in self.records.items():
            if earlier and earlier.records.get(key) is record:
                self.fingerprints[key] = earlier.fingerprints[key]
            else:
                self.fingerprints[key] = fingerprint(record)
            for event in record.body.events if isinstance(record.body, Message) else ():
                self.tellers.setdefault(event, []).append(key)
        self.digest = reduce(xor, self.fingerprints.values(), 0)

    def changes_from(self, earlier: "FeedList") -> list[Key]:
        """The keys that have come, changed or gone."""
        old, new = earlier.records, self.records
        changed = [key for key, record in new.items() if old.get(key) is not record]
        return changed + [key for key in old if key not in new]


def feed_of(name: str) -> str:
    """The feed that an event's or a message's id names before its colon."""
    return name.partition(":")[0] if ":" in name else ""
