"""The trends that the paper states, and the rule that judges them.

A claim is a set of differences that it says are positive, each measured once per seed. A
difference is confirmed if its confidence interval lies above 0, and refuted if none of it does.
The claim holds if all are confirmed, fails if one is refuted, and is otherwise within noise.

Both were fixed before the study first ran. Changing one to suit a result would void it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from mbmap.engine.algorithms import Algorithm
from mbmap.engine.prune import SCHEMES
from mbmap.model.arrays import Floats
from mbmap_lab.paper.curves import Curves, Interval, interval
from mbmap_lab.paper.panels import DEVICE_COUNTS, DROPPED, FIGURE_2, FIGURE_3

ROUNDING = 1e-9  # a difference this small is a tie, and a tie is not "better"


@dataclass(frozen=True)
class Verdict:
    """What the rule makes of one claim."""

    panel: str
    claim: str
    holds: bool | None  # None within noise
    deciding: str  # the difference that settled it
    difference: Interval

    @property
    def word(self) -> str:
        return {True: "holds", False: "does not hold", None: "within noise"}[self.holds]


def judge(panel: str, claim: str, differences: Mapping[str, Floats], spare: int = 0) -> Verdict:
    """`spare` differences may go the other way, for a claim about "almost every" setting."""
    intervals = {name: interval(samples) for name, samples in differences.items()}
    name = sorted(intervals, key=lambda name: intervals[name].high)[spare]
    if intervals[name].high <= ROUNDING:
        return Verdict(panel, claim, False, name, intervals[name])
    name = sorted(intervals, key=lambda name: intervals[name].low)[spare]
    return Verdict(
        panel, claim, True if intervals[name].low > ROUNDING else None, name, intervals[name]
    )


MODELS: tuple[Algorithm, ...] = ("local", "global", "local-e", "global-e")
FEW_DEVICES, MANY_DEVICES = DEVICE_COUNTS[:2], DEVICE_COUNTS[-2:]
SOME_DROPPED, FEW_DROPPED, MANY_DROPPED = DROPPED[1:], DROPPED[1:3], DROPPED[-2:]
ALIKE = 0.02  # of normalised benefit; closer than this is "similar", or "no real advantage"

Differences = dict[str, Floats]
Points = Sequence[float] | None


def verdicts(curves: Mapping[str, Curves]) -> list[Verdict]:
    return [
        *_base_setting(curves["2a"]),
        *_other_settings(curves),
        *_conclusions({panel.name: curves[panel.name] for panel in FIGURE_2}),
        *_schemes({panel.name: curves[panel.name] for panel in FIGURE_3}),
    ]


def _lead(panel: Curves, better: str, worse: str, at: Points = None) -> Floats:
    return panel.mean(better, at) - panel.mean(worse, at)


def _beat(
    panel: Curves, better: Sequence[str], worse: Sequence[str], at: Points = None
) -> Differences:
    return {f"{b} - {w}": _lead(panel, b, w, at) for b, w in product(better, worse)}


def _base_setting(a: Curves) -> Iterator[Verdict]:
    first, middle, last = DEVICE_COUNTS[0], DEVICE_COUNTS[3], DEVICE_COUNTS[-1]
    early = {m: a.mean(m, [middle]) - a.mean(m, [first]) for m in MODELS}
    late = {m: a.mean(m, [last]) - a.mean(m, [middle]) for m in MODELS}
    rises = {f"{m}: {middle} - {first} devices": early[m] for m in MODELS}
    rises |= {f"{m}: {last} - {middle} devices": late[m] for m in MODELS}
    slows = {f"{m}: early - late rise": early[m] - late[m] for m in MODELS}
    yield judge("2a", "More devices give every model more benefit", rises)
    yield judge("2a", "The rise slows as devices are added", slows)
    yield judge("2a", "local is the worst model", _beat(a, MODELS[1:], ["local"]))
    yield judge("2a", "global-e is the best model", _beat(a, ["global-e"], MODELS[:-1]))
    few = _beat(a, ["local-e"], ["global"], FEW_DEVICES)
    many = _beat(a, ["global"], ["local-e"], MANY_DEVICES)
    yield judge("2a", "With few devices, local-e beats global", few)
    yield judge("2a", "With many devices, global beats local-e", many)


def _other_settings(curves: Mapping[str, Curves]) -> Iterator[Verdict]:
    a = curves["2a"]

    def lower(name: str) -> Differences:
        return {f"{m}: 2a - {name}": a.mean(m) - curves[name].mean(m) for m in MODELS}

    def narrower(name: str, cause: str) -> Iterator[Verdict]:
        for base in ("global", "local"):
            shrink = _lead(a, f"{base}-e", base) - _lead(curves[name], f"{base}-e", base)
            claim = f"{cause} narrow the lead of {base}-e over {base}"
            yield judge(name, claim, {f"lead: 2a - {name}": shrink})

    def width(panel: Curves) -> Floats:
        widths: Floats = np.ptp([panel.mean(model) for model in MODELS], axis=0)
        return widths

    yield judge("2b", "More events lower every model's benefit", lower("2b"))
    yield from narrower("2b", "More events")
    yield from narrower("2c", "Fewer relevant messages")
    yield judge("2d", "Passing fewer devices lowers every model's benefit", lower("2d"))
    closer = {"spread: 2a - 2d": width(a) - width(curves["2d"])}
    yield judge("2d", "Passing fewer devices brings the models closer", closer)


def _conclusions(panels: Mapping[str, Curves]) -> Iterator[Verdict]:
    def leads(better: str, worse: str, at: Points = None) -> Differences:
        return {f"{n}: {better} - {worse}": _lead(p, better, worse, at) for n, p in panels.items()}

    sharing = leads("global", "local", MANY_DEVICES) | leads("global-e", "local-e", MANY_DEVICES)
    yield judge("2", "With many devices, each global model beats its local one", sharing)

    slight = {f"{ALIKE} - ({name})": ALIKE - d for name, d in leads("local-e", "local").items()}
    yield judge("2", "In almost every panel, local-e has no real lead over local", slight, spare=1)
    extending = leads("global-e", "global")
    yield judge("2", "In almost every panel, global-e beats global", extending, spare=1)

    # The paper's summary says this, and its account of panel 2b the opposite.
    growth = _lead(panels["2b"], "global-e", "global") - _lead(panels["2a"], "global-e", "global")
    claim = "Less overlap between messages widens the lead of global-e over global"
    yield judge("2", claim, {"lead: 2b - 2a": growth})

    # The two effects, each averaged over the other, differ by just this.
    surplus = np.mean(list(leads("global", "local-e").values()), axis=0)
    claim = "Cooperating adds more than the extended model does"
    yield judge("2", claim, {"all panels: global - local-e": surplus})


def _schemes(panels: Mapping[str, Curves]) -> Iterator[Verdict]:
    falls = {}
    for (name, panel), scheme in product(panels.items(), SCHEMES):
        none, few, many = (panel.mean(scheme, at) for at in ([0], FEW_DROPPED, MANY_DROPPED))
        falls[f"{name}, {scheme}: none - few dropped"] = none - few
        falls[f"{name}, {scheme}: few - many dropped"] = few - many
    yield judge("3", "Dropping more flows loses more benefit", falls)

    a, b, c, d = panels.values()
    yield judge("3a", "C and D are the best schemes", _beat(a, "CD", "AB", SOME_DROPPED))
    yield judge("3a", "With few flows dropped, D beats C", _beat(a, "D", "C", FEW_DROPPED))
    yield judge("3a", "With many flows dropped, C beats D", _beat(a, "C", "D", MANY_DROPPED))
    yield judge("3b", "B and D are the best schemes", _beat(b, "BD", "AC", SOME_DROPPED))
    yield judge("3b", "With few flows dropped, B beats D", _beat(b, "B", "D", FEW_DROPPED))
    yield judge("3b", "With many flows dropped, D beats B", _beat(b, "D", "B", MANY_DROPPED))
    yield judge("3c", "A is the worst scheme", _beat(c, "BCD", "A", SOME_DROPPED))
    alike = {
        f"{ALIKE} - ({one} - {other})": ALIKE - _lead(c, one, other, SOME_DROPPED)
        for one, other in permutations("BCD", 2)
    }
    yield judge("3c", "B, C and D are alike", alike)
    yield judge("3c", "With many flows dropped, C is the best", _beat(c, "C", "ABD", MANY_DROPPED))
    yield judge("3d", "D is the best scheme", _beat(d, "D", "ABC", SOME_DROPPED))

    pooled = {s: np.mean([panel.series[s] for panel in panels.values()], axis=0) for s in a.series}
    overall = _beat(Curves(DROPPED, pooled), "CD", "AB", SOME_DROPPED)
    yield judge("3", "Over all panels, C and D are the best schemes", overall)
