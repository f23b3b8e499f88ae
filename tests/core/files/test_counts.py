"""Counts, speeds and occupancies, as each format gives them."""

import gzip
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from mbmap.errors import InputError
from mbmap.files.counts import read_counts
from mbmap.files.times import format_time
from tests.support.imports import write_files
from tests.support.needs import shared

IRIS = """<traffic_sample time_stamp='Thu Oct 11 14:39:29 CDT 2018' period='30'>
<sample sensor='S1' flow='1200' speed='50' occ='9.5'/>
<sample sensor='S2' flow='UNKNOWN'/>
</traffic_sample>"""
ANY = "<vehicleType>anyVehicle</vehicleType>"
LONG = "<lengthCharacteristic><vehicleLength>12</vehicleLength></lengthCharacteristic>"


def read(tmp_path, *texts, zone=UTC):
    files = {f"file{number}": text for number, text in enumerate(texts)}
    (found,) = read_counts([write_files(tmp_path, files) / name for name in files], zone)
    return found


def datex(*channels):
    """Measured data and its site table, from the lane, vehicles and flow of each index."""
    table = values = ""
    for index, (lane, vehicles, flow) in enumerate(channels):
        table += (
            f'<measurementSpecificCharacteristics index="{index}"><specificLane>{lane}'
            f"</specificLane><specificVehicleCharacteristics>{vehicles}"
            "</specificVehicleCharacteristics></measurementSpecificCharacteristics>"
        )
        values += (
            f'<measuredValue index="{index}"><vehicleFlowRate>{flow}</vehicleFlowRate>'
            "</measuredValue>"
        )
    return (
        f'<d><siteMeasurements><measurementSiteReference id="A"/>{values}</siteMeasurements></d>',
        f'<d><measurementSiteRecord id="A">{table}</measurementSiteRecord></d>',
    )


def test_an_iris_sample_keeps_its_speed_occupancy_time_and_zone(tmp_path):
    found = read(tmp_path, IRIS.encode("utf-16"))
    live, dead = found.counts
    assert (live.volume, live.is_per_lane, live.occupancy, dead.volume) == (1200, True, 9.5, None)
    assert live.speed_kmh == pytest.approx(80.47, abs=0.01)
    assert (format_time(live.time), found.zone) == ("2018-10-11T19:39:29Z", "America/Chicago")


@pytest.mark.parametrize(
    ("channels", "volume"),
    [
        ([("lane1", LONG, 60), ("lane1", ANY, 600), ("lane2", ANY, 300)], 900),
        ([("lane1", LONG, 60), ("lane1", LONG, 540)], 600),
        ([("lane1", ANY, 600), ("allLanesCompleteCarriageway", ANY, 900)], 900),
        ([("lane1", ANY, 600), ("lane2", ANY, -1)], None),
    ],
)
def test_a_datex_site_counts_each_vehicle_once(tmp_path, channels, volume):
    assert read(tmp_path, *datex(*channels)).counts[0].volume == volume


def test_a_real_datex_site_has_its_place_and_no_speed_without_traffic(tmp_path):
    text = gzip.decompress(shared("data/detectors/ndw_trafficspeed.xml.gz").read_bytes())
    at = text.index(b'"PZH01_MST_0629_00"')
    start, end = text.rindex(b"<siteMeasurements", 0, at), text.index(b"</siteMeasurements>", at)
    table = shared("data/detectors/ndw_MeasurementSiteRecord.xml").read_bytes()
    (count,) = read(tmp_path, table, text[start:end] + b"</siteMeasurements>").counts
    assert (count.volume, count.speed_kmh) == (
        0,
        None,
    )  # a country road at night, with speeds of -1
    assert count.position[1:] == (((4.634289, 52.0263),), "", "northWestBound")


@pytest.mark.parametrize(
    ("text", "volume", "time"),
    [
        ("link,volume\na,1200", 1200, None),
        ('Counts\nLink ID;AADT\na;"24,000"', 1000, None),
        ("link,count,minutes,time\na,300,15,2027-03-04 08:15", 1200, "2027-03-04T07:15:00Z"),
        ("link,vph,date,hour\na,1200,25/03/2027,8", 1200, "2027-03-25T07:00:00Z"),
        ("link,volume,day,hour\na,1200,Sunday,8", 1200, "2024-01-14T07:00:00Z"),
        ("link,lane,volume\na,1,700\na,2,500", 1200, None),
        ("link,class,volume\na,car,1000\na,truck,200\na,Total,1200", 1200, None),
        ('[{"link": "a", "aadt": 24000}]', 1000, None),
    ],
)
def test_a_tables_volumes_become_vehicles_an_hour(tmp_path, text, volume, time):
    (count,) = read(tmp_path, text, zone=ZoneInfo("Europe/Paris")).counts
    assert (count.position.link, count.volume) == ("a", volume)
    assert (count.time and format_time(count.time)) == time


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (IRIS.replace("1200", "many"), "line 2: flow 'many' is not a number"),
        (IRIS.replace("CDT", "XYZ"), "line 1: time_stamp .* is not a time"),
        (IRIS[:-20], "line 3: bad or cut-off XML"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a/>", "declares entities"),
        ("<html/>", "neither IRIS samples nor DATEX II"),
        (datex(("lane1", ANY, 1))[0], "needs its site table"),
        (datex(("lane1", ANY, 1))[1], "name its measured data as well"),
        ("link,cars\na,5", "it needs a column volume"),
        ("link,volume\na,5\nb,-7", "line 3: volume -7 is negative"),
    ],
)
def test_bad_counts_get_their_line_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"file0.*{cause}"):
        read(tmp_path, text)
