"""What an import left out and what it assumed, so that neither happens silently."""

from dataclasses import dataclass, field

MAX_IDS = 1000


@dataclass
class Dropped:
    """The things of one kind that were left out for one reason."""

    kind: str  # node, link, flow, device, ...
    reason: str
    count: int = 0
    volume: float = 0.0  # trips
    ids: list[str] = field(default_factory=list)  # the first MAX_IDS


@dataclass
class Report:
    """Gathers an import's warnings, and what it left out."""

    warnings: list[str] = field(default_factory=list)
    dropped: dict[tuple[str, str], Dropped] = field(default_factory=dict)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def warn_of_coordinates(self, file: str, crs: str | None) -> None:
        self.warn(
            f"{file}: the coordinates are not {f'in {crs}' if crs else 'longitude and latitude'}, "
            "and were left out; name their projection with --crs"
        )

    def drop(self, kind: str, name: str, reason: str, trips: float = 0.0) -> None:
        group = self.dropped.setdefault((kind, reason), Dropped(kind, reason))
        group.count += 1
        group.volume += trips
        if len(group.ids) < MAX_IDS:
            group.ids.append(name)
