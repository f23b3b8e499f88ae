"""Units of length, time and speed, and what is believable of a road in them."""

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"min": 60.0, "h": 3600.0, "s": 1.0}
METRES_A_SECOND = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}

LONGEST_USUAL_M = 30_000
ENOUGH_LINKS = 20  # with fewer, odd numbers are pointed out, but are no proof of another unit

# OpenStreetMap's kinds of highway that cars use, with the km/h of one whose speed is not given.
USUAL_KMH = {
    **{"motorway": 110, "trunk": 90, "primary": 60, "secondary": 50, "tertiary": 40},
    **{"motorway_link": 60, "trunk_link": 50, "primary_link": 40, "secondary_link": 40},
    **{"tertiary_link": 30, "unclassified": 30, "residential": 30, "road": 30},
    **{"service": 15, "living_street": 10},
}

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "km/h": "kph kmh kmph km/hr kmperhour km/hour kilometersperhour kilometresperhour",
    "mph": "mi/h mi/hr mile/hour miles/hour mileperhour milesperhour",
    "m/s": "mps meterspersecond metrespersecond",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}


def unit_named(text: str) -> str | None:
    return _UNITS.get("".join(text.lower().replace("_", "").split()))


def is_usual_length(metres: float) -> bool:
    """Of a network's median link."""
    return 10 <= metres <= LONGEST_USUAL_M


def is_usual_speed(metres_a_second: float) -> bool:
    """Of a network's median link: from 8 to 140 km/h."""
    return 8 <= 3.6 * metres_a_second <= 140
