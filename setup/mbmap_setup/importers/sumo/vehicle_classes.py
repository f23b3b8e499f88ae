"""SUMO's classes of vehicle."""

from sumolib.net.lane import SUMO_VEHICLE_CLASSES

OFF_ROAD = {
    *("pedestrian", "wheelchair", "bicycle", "scooter", "ship", "aircraft", "drone", "container"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
}
_RENAMED = {
    "public_emergency": "emergency",
    "public_authority": "authority",
    "public_army": "army",
    "public_transport": "bus",
    "transport": "truck",
    "lightrail": "tram",
    "cityrail": "rail_urban",
    "rail_slow": "rail",
}
_ALL: set[str] = SUMO_VEHICLE_CLASSES - _RENAMED.keys()


def current_name(name: str) -> str:
    return _RENAMED.get(name, name)


def allowed(allow: str, disallow: str) -> set[str]:
    """By the two attributes of a lane or a connection. sumolib misreads `all` and older names."""
    names = set(map(current_name, (allow or disallow).split()))
    listed = _ALL if "all" in names else names
    return listed if allow else _ALL - listed
