"""An operator's override: a pin, a ban, a blank, the stop, or an event marked critical."""

from typing import Annotated, Literal, Self
from urllib.parse import unquote

from msgspec import Meta, Struct

from mbmap.model.entities import Id, Time

MAX_REASON_LENGTH = 500

Action = Literal["pin", "ban", "blank", "stop", "critical"]

# What each action may name, in the order of its id.
_SUBJECTS: dict[str, list[tuple[str, ...]]] = {
    "pin": [("device", "message")],
    "ban": [("device", "message"), ("message",)],
    "blank": [("device",)],
    "stop": [()],
    "critical": [("event",)],
}


class Override(Struct, frozen=True, omit_defaults=True, tag="override", tag_field="kind"):
    action: Action
    end: Time
    device: Id | None = None  # None: all of them
    message: Id | None = None
    event: Id | None = None
    reason: Annotated[str, Meta(max_length=MAX_REASON_LENGTH)] = ""

    def __post_init__(self) -> None:
        named = tuple(part for part in ("device", "message", "event") if getattr(self, part))
        if named not in _SUBJECTS[self.action]:
            raise ValueError(f"a {self.action} cannot name {' and '.join(named) or 'nothing'}")

    @property
    def id(self) -> str:
        """Such as pin/gantry/ice. Saying the same again so replaces the earlier override."""
        parts = filter(None, (self.action, self.device, self.message, self.event))
        return "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts)

    @classmethod
    def named(cls, name: str, end: float) -> Self | None:
        """The override with this id, or None if that is no override's id."""
        action, *parts = map(unquote, name.split("/"))
        for subjects in _SUBJECTS.get(action, ()):
            if len(subjects) == len(parts) and all(parts):
                return cls(action, end, **dict(zip(subjects, parts, strict=True)))  # type: ignore[arg-type]
        return None

    def binds(self, device: str) -> bool:
        return self.device in (None, device)

    def bans(self, device: str, message: str) -> bool:
        is_banned = self.action == "ban" and self.message == message
        return self.binds(device) and (is_banned or self.action in ("blank", "stop"))
