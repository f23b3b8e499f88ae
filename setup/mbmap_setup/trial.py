"""Compares what signs really showed in a shadow trial with what mbmap would have.

A spell is a stretch of time in which one side had one message up. A spell of mbmap's is paired with
a spell of the sign's that tells of the same kind of thing, at or near the same time. That is judged
by words alone, so the report gives both texts.
"""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct, structs

from mbmap.errors import InputError
from mbmap.files.text import read_text
from mbmap.files.times import format_time
from mbmap_agent.gateway import STATE_FOLDER
from mbmap_agent.outputs.trial import LOG_NAME, OLDER_LOG_NAME, REPEAT_S, TrialLine, words_of

SILENCE_S = 2 * REPEAT_S  # with no line for this long, nothing was watching
NEAR_S = 900.0  # between two spells that may still be about one event
TIE_S = 30.0  # a sign is read this often, so its change may be seen this late

Share = Literal["both_blank", "same", "different", "only_sign", "only_mbmap"]
SHARES: tuple[Share, ...] = ("both_blank", "same", "different", "only_sign", "only_mbmap")

_KINDS = {
    "crash": "CRASH|ACCIDENT|COLLISION|INCIDENT|WRECK",
    "stall": "STALL|STALLED|BREAKDOWN|BROKEN|DISABLED|STRANDED",
    "works": "ROADWORKS?|ROAD WORKS?|CONSTRUCTION|WORK ZONE|WORKFORCE|MAINTENANCE",
    "queue": "QUEUES?|CONGESTION|SLOW TRAFFIC|STOPPED TRAFFIC|DELAYS?",
    "closure": "CLOSED|CLOSURE|CLSD|BLOCKED|BLKD|SHUT",
    "debris": "DEBRIS|OBSTRUCTION|OBJECT",
    "flood": "FLOOD|FLOODS|FLOODED|FLOODING",
    "winter": "ICE|ICY|SNOW",
    "fog": "FOG",
    "wind": "WINDS?",
    "fire": "FIRE|SMOKE",
}


@dataclass
class _Spell:
    words: str
    start: float
    end: float
    is_start_seen: bool  # it was not already up when the watching began

    def gap_to(self, other: "_Spell") -> float:
        """Negative if they overlap."""
        return max(self.start, other.start) - min(self.end, other.end)


class Episode(Struct):
    """A message on one side, and its partner on the other if it has one."""

    device: str
    start: str
    end: str
    sign: str | None
    mbmap: str | None
    first: Literal["sign", "mbmap", "tie"] | None = None  # None if unpaired, or begun unseen
    lead_s: float | None = None  # how much sooner mbmap was; negative if the sign was


class Report(Struct):
    """What `mbmap trial --json` prints."""

    seconds: dict[str, dict[Share, float]]  # by device, of the time that it was watched
    episodes: list[Episode]
    first: dict[str, int]  # of the pairs
    median_lead_s: float | None
    damaged: list[str]  # lines that were passed over


def compare(states: Sequence[Path], now: datetime) -> Report:
    """`states` are agents' or gateways' state folders, or logs."""
    damaged: list[str] = []
    by_device = defaultdict[str, list[TrialLine]](list)
    for path in dict.fromkeys(log.resolve() for state in states for log in _logs_in(state)):
        for line in _read(path, damaged):
            by_device[line.device].append(line)
    if damaged and not by_device:
        raise InputError(damaged[0])
    seconds: dict[str, dict[Share, float]] = {}
    episodes: list[Episode] = []
    for device, lines in sorted(by_device.items()):
        lines.sort(key=lambda line: line.time)
        if 0 < (now - lines[-1].time).total_seconds() <= REPEAT_S + TIE_S:
            lines.append(structs.replace(lines[-1], time=now))  # its next line is not yet due
        seconds[device] = dict.fromkeys(SHARES, 0.0)
        for line, start, end in _watched(lines):
            seconds[device][_share_of(line)] += end - start
        episodes += _episodes(device, _spells(lines, "sign"), _spells(lines, "mbmap"))
    episodes.sort(key=lambda episode: (episode.start, episode.device))
    firsts = Counter[str | None](episode.first for episode in episodes)
    leads = [episode.lead_s for episode in episodes if episode.lead_s is not None]
    first = {side: firsts[side] for side in ("mbmap", "sign", "tie")}
    return Report(seconds, episodes, first, statistics.median(leads) if leads else None, damaged)


def _logs_in(state: Path) -> list[Path]:
    if state.is_file():
        return [state]
    folders = [state, *sorted(state.glob(f"{STATE_FOLDER}/*"))]
    paths = (folder / name for folder in folders for name in (OLDER_LOG_NAME, LOG_NAME))
    if logs := [path for path in paths if path.is_file()]:
        return logs
    raise InputError(f"{state} has no {LOG_NAME}: give the --state of a gateway run with --shadow")


def _read(path: Path, damaged: list[str]) -> Iterator[TrialLine]:
    """A power cut may have torn a line."""
    decoder = msgspec.json.Decoder(TrialLine)
    for number, text in enumerate(re.split(r"\r\n|[\r\n]", read_text(path)), 1):
        try:
            if text.strip():
                yield decoder.decode(text)
        except (msgspec.MsgspecError, RecursionError) as error:
            damaged.append(f"{path}, line {number}: {error}")


def _watched(lines: Sequence[TrialLine]) -> Iterator[tuple[TrialLine, float, float]]:
    """Each line with the stretch for which it held."""
    for line, after in pairwise([*lines, lines[-1]]):
        start, end = line.time.timestamp(), after.time.timestamp()
        if line.shown is not None:
            yield line, start, end if end - start <= SILENCE_S else start


def _share_of(line: TrialLine) -> Share:
    sign, ours = _bare(words_of(line.shown or "")), _bare(words_of(line.would))
    if sign and ours:
        return "same" if sign == ours else "different"
    if sign or ours:
        return "only_sign" if sign else "only_mbmap"
    return "both_blank"


def _spells(lines: Sequence[TrialLine], side: Literal["sign", "mbmap"]) -> list[_Spell]:
    """A message whose numbers change, as a travel time's do, is still one spell."""
    spells: list[_Spell] = []
    last_gist, watched_until = "", None
    for line, start, end in _watched(lines):
        words = words_of((line.shown if side == "sign" else line.would) or "")
        gist = re.sub(r"[0-9]+", "0", _bare(words))
        is_unbroken = watched_until == start
        if gist and gist == last_gist and start - spells[-1].end <= SILENCE_S:
            spells[-1].end = end
        elif gist:
            spells.append(_Spell(words, start, end, is_unbroken))
        last_gist, watched_until = gist, end
    return spells


def _episodes(device: str, signs: list[_Spell], ours: list[_Spell]) -> Iterator[Episode]:
    """Each spell has at most one partner: of the most words in common, then the nearest in time."""
    candidates = sorted(
        (-_likeness(own.words, theirs.words), max(own.gap_to(theirs), 0), i, j)
        for i, own in enumerate(ours)
        for j, theirs in enumerate(signs)
        if own.gap_to(theirs) <= NEAR_S and _are_alike(own.words, theirs.words)
    )
    own_left, theirs_left = dict(enumerate(ours)), dict(enumerate(signs))
    for *_, i, j in candidates:
        if i in own_left and j in theirs_left:
            yield _episode(device, theirs_left.pop(j), own_left.pop(i))
    yield from (_episode(device, None, spell) for spell in own_left.values())
    yield from (_episode(device, spell, None) for spell in theirs_left.values())


def _episode(device: str, theirs: _Spell | None, own: _Spell | None) -> Episode:
    both = [spell for spell in (theirs, own) if spell]
    start, end = min(spell.start for spell in both), max(spell.end for spell in both)
    episode = Episode(
        device,
        format_time(start),
        format_time(end),
        sign=theirs.words if theirs else None,
        mbmap=own.words if own else None,
    )
    if theirs and own and theirs.is_start_seen and own.is_start_seen:
        episode.lead_s = lead_s = theirs.start - own.start
        episode.first = "sign" if lead_s < 0 else "mbmap" if lead_s > TIE_S else "tie"
    return episode


def _are_alike(one: str, other: str) -> bool:
    one, other = _bare(one), _bare(other)
    kinds = (rf"\b({words})\b" for words in _KINDS.values())
    return one == other or any(re.search(kind, one) and re.search(kind, other) for kind in kinds)


def _likeness(one: str, other: str) -> int:
    return len({*_bare(one).split()} & {*_bare(other).split()})


def _bare(words: str) -> str:
    """Without its case, and the breaks between its lines."""
    return " ".join(word for word in words.upper().split() if word.strip("/"))
