"""Lists of signs in each kind of file, their faces, and what is left out of them."""

import io
import json
import zipfile

import openpyxl
import pytest
import shapefile
from pyproj import CRS

from tests.support.imports import imported, refusal, write_files

ROAD = {
    "config.csv": "long_length,speed\nm,kph",
    "node.csv": "node_id,x_coord,y_coord\n1,5,52\n2,5.01,52",
    "link.csv": "link_id,from_node_id,to_node_id,free_speed\neast,1,2,50\nwest,2,1,50",
}
KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><Placemark><name>Café</name>
    <ExtendedData><Data name="Direction"><value>WB</value></Data></ExtendedData>
    <Point><coordinates> 5.002, 52,0 </coordinates></Point></Placemark></Folder></kml>"""
NESTED = {"cms": {"index": "Café", "at": {"longitude": "5.002", "latitude": 52, "direction": "W"}}}


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes on this list"])
    sheet = book.create_sheet()
    for row in ["Our signs"], [], ["Name", "Lon", "Lat", "Dir"], ["Café", 5.002, 52, "WB"]:
        sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def shapes():
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding="cp1252") as writer:
        writer.field("NAME")
        writer.field("DIR")
        writer.point(556820.1, 6800125.45)
        writer.record("Café", "W")
    files = {f"x.{suffix}": part.getvalue() for suffix, part in parts.items()}
    return files | {"x.prj": CRS(3857).to_wkt("WKT1_ESRI")}


def listed(tmp_path, content, *flags):
    files = content if isinstance(content, dict) else {"signs": content}
    path = write_files(tmp_path, files) / next(iter(files))
    return imported(tmp_path, "gmns", ROAD, "--devices", path, *flags)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps([{"siteid": "Café", "lat": 52, "lon": 5.002, "direction": "Westbound"}]),
        json.dumps({"links": [], "data": [NESTED]}),
        KML,
        zipped({"doc.kml": KML, "icon.png": b""}),
        workbook(),
        shapes(),
        zipped({f"folder/{name.upper()}": part for name, part in shapes().items()}),
    ],
    ids=["json", "nested", "kml", "kmz", "workbook", "shapefile", "zipped-shapefile"],
)
def test_each_kind_of_list_gives_the_same_sign(tmp_path, content):
    (sign,) = listed(tmp_path, content, "--face", "2x12").devices.values()
    assert (sign.id, sign.link, str(sign.face), sign.capacity) == ("Café", "west", "2x12x1", 24)
    assert sign.offset_m == pytest.approx(549, abs=1)


def test_a_lists_own_faces_come_before_the_flag(tmp_path):
    text = "id,link,face,lines,characters\na,east,3x18x2,,\nb,east,,2,16\nc,east,,,"
    got = listed(tmp_path, text, "--face", "1x8")
    assert [str(sign.face) for sign in got.devices.values()] == ["3x18x2", "2x16x1", "1x8x1"]
    assert "reading_cost = 0.15" in (tmp_path / "out/scenario.toml").read_text()


@pytest.mark.parametrize(
    ("given", "kept"), [(["17.0", "18.0"], ["17", "18"]), (["17.0", "17.5"], ["17.0", "17.5"])]
)
def test_ids_that_a_program_made_into_numbers_are_whole_again(tmp_path, given, kept):
    text = "id,link,volume\n" + "".join(f"{name},east,900\n" for name in given)
    got = listed(tmp_path, text, "--counts", tmp_path / "signs")
    assert [*got.devices] == [*got.roads.detectors] == kept


def test_a_face_that_is_a_point_of_the_compass_makes_no_sign(tmp_path):
    assert listed(tmp_path, "id,link,face\na,east,N").devices["a"].face is None
    assert "reading_cost" not in (tmp_path / "out/scenario.toml").read_text()


def test_signs_out_of_service_and_other_devices_are_left_out_and_named(tmp_path):
    text = """id,link,Device Type,inService,status
        ok,east,dynamic-message-sign,true,ok
        with,east,VMS with camera,,
        camera,east,CCTV Camera,,
        radar,east,trafficSensor,,
        off,east,,FALSE,
        gone,east,,,OUT_OF_SERVICE"""
    got = listed(tmp_path, text)
    assert list(got.devices) == ["ok", "with"]
    reasons = "cctv", "sensor", "out of service"
    assert [got.dropped(r)["ids"] for r in reasons] == [["camera"], ["radar"], ["off", "gone"]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (workbook()[:900], "damaged or cut off"),
        (zipped({"xl/workbook.xml": "<", "other": ""}), "the workbook cannot be read"),
        (zipped({"x.shp": shapes()["x.shp"]}), "needs its .dbf"),
        (zipped(shapes() | {"x.dbf": b"\3"}), "the shapefile is damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
        ("id,link,face\na,east,3x18\nb,east,3x", "line 3: face '3x' is not lines x characters"),
    ],
    ids=range(6),
)
def test_a_damaged_list_gets_one_message(tmp_path, content, cause):
    road, signs = write_files(tmp_path / "in", ROAD), write_files(tmp_path, {"s": content}) / "s"
    assert cause in refusal(tmp_path / "out", "gmns", road, "--devices", signs)
