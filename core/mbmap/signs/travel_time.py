"""Words a travel time. It always stands beside its distance, so that a stranger can judge it."""

from collections.abc import Sequence

from mbmap.signs.multi import Face, escaped
from mbmap.signs.phrases import TIE, Phrases
from mbmap.signs.style import Style


def word_travel_time(place: str, metres: float, minutes: int, face: Face, style: Style) -> str:
    """One page of MULTI, or "" if it does not fit."""
    face = face.within(Face(style.max_lines, style.max_width, 1, face.ascii))
    phrases = Phrases(style, face)
    places, distances = phrases.landmark(place), phrases.distance(metres)
    times = phrases.say("minutes", count=[str(minutes)])
    both = phrases.say("distance_and_time", distance=distances, minutes=times)

    def fullest(ways: Sequence[str]) -> str:
        spelled = (face.spell(way.replace(TIE, " ")) for way in ways)
        return next((way for way in spelled if len(way) <= face.width), "")

    for form in (phrases.say("time_to"), places, both), (places, both), (places, distances, times):
        lines = list(map(fullest, form))
        multi = "[nl]".join(map(escaped, lines))
        if all(lines) and face.fit(multi):
            return multi
    return ""
