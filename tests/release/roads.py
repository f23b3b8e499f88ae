"""A scenario folder as the release took it, with a feed that is polled from a file."""

import json

from tests.support.commands import write_folder

# Roads a and e merge into b, which leads to c. No driver passes both signs, and each sign has room
# for everything, so each tells every event on c.
FILES = {
    "nodes": "node,lon,lat\n1,0,0\n2,0.01,0\n3,0.02,0\n4,0.02,0.01\n5,0.01,-0.01\n",
    "links": "link,from,to,travel_time\na,1,2,60\ne,5,2,60\nb,2,3,60\nc,3,4,60\n",
    "flows": "flow,volume,route\nwest,600,a b c\nsouth,400,e b c\n",
    "devices": "device,capacity,link\ns1,400,a\ns2,400,e\n",
    "events": "event,link,severity\ncrash,c,1\nflood,c,1\n",
    "messages": "message,size,events,weight,text\ncrash,10,crash,1,CRASH\nflood,10,flood,1,FLOOD\n",
}
FEEDS = """
[feed.city]
file = "city.json"
every_s = 1

[template.full]
text = "{description}"
"""
SIGNS = "s1", "s2"


def write_roads(folder, **files):
    write_folder(folder, **FILES | files)
    (folder / "feeds.toml").write_text(FEEDS)
    write_feed(folder)
    return folder


def write_feed(folder, *features):
    """In one step, so that no poll reads half of it."""
    feed = {"feed_info": {"version": "4.2"}, "type": "FeatureCollection", "features": features}
    (folder / "city.new").write_text(json.dumps(feed))
    (folder / "city.new").replace(folder / "city.json")


def roadworks(name, start="2020-01-01T00:00:00Z"):
    """A WZDx record on link c. Its event's id is `city:NAME`."""
    details = {"event_type": "work-zone", "road_names": ["A1"], "direction": "northbound"}
    return {
        "id": name,
        "geometry": {"type": "MultiPoint", "coordinates": [[0.02, 0.005]]},
        "properties": {
            "core_details": details | {"description": f"Paving {name}"},
            "vehicle_impact": "some-lanes-closed",
            "start_date": start,
        },
    }
