"""What SUMO files may hold, on networks small enough to work out on paper."""

import gzip

import pytest

from tests.support.imports import changed, imported, refusal, write_files

# a leads to b and c, which both lead to d. Only buses may use b, the quicker.
SUMO_NET = """<net version="1.20">
    <location netOffset="-500000,-5000000" convBoundary="0,0,300,0" origBoundary="0,0,1,1"
        projParameter="+proj=utm +zone=32 +ellps=WGS84"/>
    {edges}{junctions}{connections}</net>""".format(
    edges="".join(
        f'<edge id="{name}" from="{a}" to="{b}"><lane id="{name}_0" index="0" speed="10" '
        f'length="{metres}" shape="{a}00,-2 {b}00,-2" {allow}/></edge>'
        for name, a, b, metres, allow in [
            ("a", 0, 1, 100, ""),
            ("b", 1, 2, 100, 'allow="bus"'),
            ("c", 1, 2, 300, ""),
            ("-d", 2, 3, 100, ""),
            ("path", 0, 3, 300, 'allow="pedestrian bicycle"'),
        ]
    ),
    junctions="".join(
        f'<junction id="{n}" type="priority" x="{n}00" y="0" incLanes=""/>' for n in range(4)
    ),
    connections="".join(
        f'<connection from="{a}" to="{b}" fromLane="0" toLane="0" dir="s" state="M"/>'
        for a, b in [("a", "b"), ("a", "c"), ("b", "-d"), ("c", "-d")]
    ),
)


SUMO_TYPES = """<additional><vType id="coach" vClass="bus"/><busStop id="halt" lane="c_0"/>
    <route id="slow" edges="a c"/><taz id="west" edges="a"/><taz id="east"><tazSink id="-d"/></taz>
    <routeDistribution id="mix"><route refId="slow" probability="3"/><route edges="a"/>
    </routeDistribution></additional>"""


HOUR = 'id="f" begin="0" end="3600"'


def sumo(demand):
    return {
        "x.net.xml": SUMO_NET,
        "x.add.xml": SUMO_TYPES,
        "x.rou.xml": f"<routes>{demand}</routes>",
    }


@pytest.mark.parametrize(
    ("demand", "volumes"),
    [
        ('<vehicle id="v" depart="9" route="slow"/>', {"a c": 1}),
        ('<trip id="t" depart="0" from="a" to="-d"/>', {"a c -d": 1}),
        ('<trip id="t" depart="0" from="a" to="-d" type="coach"/>', {"a b -d": 1}),
        ('<trip id="t" depart="0" from="a" to="-d" type="coach" via="c"/>', {"a c -d": 1}),
        (
            '<trip id="t" depart="0" from="a" to="-d" type="coach"><stop busStop="halt"/></trip>',
            {"a c -d": 1},
        ),
        ('<trip id="t" depart="0" from=" a" to="-d "/>', {"a c -d": 1}),
        ('<vehicle id="v" depart="0" route="slow" departEdge="1"/>', {"c": 1}),
        ('<vehicle id="v" depart="0" route="slow" arrivalEdge="0"/>', {"a": 1}),
        (
            '<taz id="z"><tazSource id="a"/><tazSource id="c" weight="0"/></taz>'
            '<trip id="t" depart="0" fromTaz="z" toTaz="east"/>',
            {"a c -d": 1},
        ),
        (
            f'<flow {HOUR} number="6" route="slow"/><flow id="none" number="0" route="slow"/>',
            {"a c": 6},
        ),
        ('<trip id="t" depart="triggered" fromJunction="0" toJunction="2"/>', {"a c": 1}),
        ('<trip id="t" depart="0" fromTaz="west" toTaz="east"/>', {"a c -d": 1}),
        (f'<flow {HOUR} vehsPerHour="400" route="mix"/>', {"a c": 300, "a": 100}),
        (f'<flow {HOUR} period="7" route="slow"/>', {"a c": 515}),
        (f'<flow {HOUR} period="exp(0.1)" route="slow"/>', {"a c": 360}),
        (f'<flow {HOUR} probability="0.5" from="a" to="a"/>', {"a": 1800}),
        ('<flow id="f" begin="7:00:00" end="7:30:00" number="50" route="slow"/>', {"a c": 100}),
        ('<flow id="f" begin="0" period="60" number="120" route="slow"/>', {"a c": 60}),
        ('<flow id="f" vehsPerHour="90" route="slow"/>', {"a c": 90}),
        (
            '<interval begin="0" end="7200"><flow id="f" number="8" route="slow"/></interval>',
            {"a c": 4},
        ),
    ],
)
def test_sumo_demand_becomes_vehicles_an_hour(tmp_path, demand, volumes):
    got = imported(tmp_path, "sumo", sumo(demand))
    assert got.volumes == pytest.approx(volumes)
    assert got.summary["volume"] == pytest.approx(sum(volumes.values()) * got.summary["hours"])


@pytest.mark.parametrize(
    ("demand", "reason"),
    [
        ('<trip id="x" depart="0" from="-d" to="a"/>', "no route leads"),
        ('<trip id="x" depart="0" from="a" to="b"/>', "no route leads"),
        ('<trip id="x" depart="0" from="a" to="z"/>', "not a road of the net"),
        ('<trip id="x" depart="0" fromXY="0,0" toXY="9,9"/>', "run duarouter"),
        ('<vehicle id="x" depart="0"><route edges="a -d"/></vehicle>', "has a gap"),
        ('<vehicle id="x" depart="0" route="lost"/>', "route is in none of the files"),
        ('<vehicle id="x" depart="0" route="slow" type="DEFAULT_BIKETYPE"/>', "not a motor"),
        ('<person id="x" depart="0"/>', "not a vehicle"),
        ('<vehicle id="x" depart="0" route="slow"/>' * 2, "read before"),
    ],
)
def test_sumo_demand_that_cannot_be_used_is_reported(tmp_path, demand, reason):
    assert imported(tmp_path, "sumo", sumo(demand)).dropped(reason)["ids"] == ["x"]


def test_a_sumocfg_names_the_files_and_ends_open_flows(tmp_path):
    files = sumo('<flow id="f" period="10" route="slow"/>') | {
        "my net.gz": gzip.compress(SUMO_NET.encode()),
        "other.rou.xml": '<routes><vehicle id="v" depart="0" route="slow"/></routes>',
        "x.sumocfg": '<configuration><input><net-file value="my%20net.gz"/><route-files '
        'value="x.add.xml, x.rou.xml"/></input><time><end value="600"/></time></configuration>',
    }
    got = imported(tmp_path, "sumo", files)
    assert (got.summary["volume"], got.volumes) == (60, {"a c": 360})
    assert got.times == {"a": 10, "b": 10, "c": 30, "-d": 10}
    assert got.roads.positions["0"] == pytest.approx((9, 45.153477))


def configured(options, demand='<flow id="f" period="10" route="slow"/>'):
    files = '<n v="x.net.xml"/><r v="x.add.xml,x.rou.xml"/>'
    return sumo(demand) | {"x.sumo.cfg": f"<configuration>{files}{options}</configuration>"}


def test_an_open_flow_spans_the_simulation_whose_scale_is_pointed_out(tmp_path):
    got = imported(tmp_path, "sumo", configured('<b v="300"/><e v="600"/><scale v="2"/>'))
    assert (got.summary["volume"], got.volumes) == (30, {"a c": 360})
    assert "scale of 2 was not applied" in got.warnings


@pytest.mark.parametrize(
    "files", [configured('<a v="poly.xml"/>'), sumo("") | {"poly.xml": "<additional><poly"}]
)
def test_a_missing_or_cut_off_file_that_is_not_demand_is_passed_over(tmp_path, files):
    assert "poly.xml" in imported(tmp_path, "sumo", files).warnings


def test_includes_are_followed_once(tmp_path):
    names = "more.inc", "mix.inc", "other.inc"
    files = sumo("".join(f'<include href="{name}"/>' for name in names)) | {
        "more.inc": '<routes><include href="x.rou.xml"/><vehicle id="v" route="own"/></routes>',
        "mix.inc": '<routeDistribution id="own"><route edges="c -d"/></routeDistribution>',
        "other.inc": "<polygons/>",
    }
    got = imported(tmp_path, "sumo", files)
    assert got.volumes == {"c -d": 1}
    assert "other.inc was not used" in got.warnings


def test_routed_vehicles_count_in_place_of_their_trips_but_a_reused_id_counts_again(tmp_path):
    routed = '<vehicle id="t" depart="0.00" route="slow"/><vehicle id="f.0" route="slow"/>'
    trips = f"""<trip id="t" depart="0" from="a" to="a"/><flow {HOUR} number="1" from="a" to="a"/>
        <trip id="t" depart="3600" from="c" to="c"/>"""
    got = imported(tmp_path, "sumo", sumo(routed) | {"a.trips.xml": f"<routes>{trips}</routes>"})
    assert (got.volumes, got.dropped("read before")["ids"]) == ({"a c": 2, "c": 1}, ["t", "f"])
    assert "x.rou.xml, a.trips.xml was added up" in got.warnings


@pytest.mark.parametrize(
    ("permission", "vehicle", "route"),
    [
        ('allow="all"', "passenger", "a b -d"),
        ('allow="public_transport"', "bus", "a b -d"),
        ('allow="bus"', "public_transport", "a b -d"),
        ('disallow="transport"', "truck", "a c -d"),
        ('disallow="all"', "bus", "a c -d"),
    ],
)
def test_permissions_hold_in_older_spellings(tmp_path, permission, vehicle, route):
    files = sumo(f'<vType id="k" vClass="{vehicle}"/><trip id="t" from="a" to="-d" type="k"/>')
    files = changed(files, "x.net.xml", 'allow="bus"', permission)
    files = changed(files, "x.net.xml", '<edge id="a"', '<edge function="normal" id="a"')
    assert imported(tmp_path, "sumo", files).volumes == {route: 1}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (sumo("<trip"), "x.rou.xml, line 1: bad or cut-off XML"),
        (sumo('<flow id="f" period="0" route="slow"/>'), "flow 'f': its period is 0"),
        (sumo('<flow id="f" number="nan" route="slow"/>'), "flow 'f': number 'nan'"),
        ({"x.net.xml": SUMO_NET.replace('speed="10"', "")}, "lane 'a_0' is not valid"),
        ({"x.net.xml": '<!DOCTYPE net [<!ENTITY a "b">]><net/>'}, "declares entities"),
        (sumo('<include href="lost.xml"/>'), "lost.xml: No such file"),
        (sumo("") | {"a.sumocfg": "", "b.sumo.cfg": ""}, "(a.sumocfg, b.sumo.cfg): name one"),
        (changed(sumo(""), "x.net.xml", "+proj=utm", "+proj=no"), "there or with --crs"),
    ],
)
def test_a_bad_file_gets_one_message(tmp_path, files, cause):
    assert cause in refusal(tmp_path / "out", "sumo", write_files(tmp_path / "in", files))


@pytest.mark.parametrize("options", ['<e v="3600"/>', ""])
@pytest.mark.parametrize("end", ['end="1e9"', ""])
def test_an_endless_flow_does_not_dilute_the_others(tmp_path, options, end):
    demand = (
        f'<flow id="always" begin="0" {end} vehsPerHour="100" from="a" to="a"/>'
        f'<flow {HOUR} vehsPerHour="1800" route="slow"/>'
    )
    got = imported(tmp_path, "sumo", configured(options, demand))
    assert got.volumes == pytest.approx({"a": 100, "a c": 1800})


def test_a_vehicle_that_sets_out_after_the_simulation_does_not_count(tmp_path):
    demand = f'<flow {HOUR} number="60" route="slow"/><vehicle id="x" depart="1e6" route="slow"/>'
    got = imported(tmp_path, "sumo", configured('<e v="3600"/>', demand))
    assert (got.volumes, got.dropped("after it ends")["ids"]) == ({"a c": 60}, ["x"])


def test_an_edge_keeps_its_name_type_length_and_lanes(tmp_path):
    named = '<edge id="a" name="A7 northbound" type="highway.motorway"'
    files = changed(sumo(""), "x.net.xml", '<edge id="a"', named)
    link = imported(tmp_path, "sumo", files).roads.links[0]
    assert link[4:] == ("A7", "north", "main", "", 100, 1)
