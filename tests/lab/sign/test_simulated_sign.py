"""The simulated sign, as net-snmp's tools see it. None of the driver takes part."""

import subprocess

import pytest

from mbmap.signs.multi import Face
from mbmap_lab.sign.controller import LOCAL, SignController
from mbmap_lab.sign.server import Login, ServedSign, serving
from tests.support.commands import MBMAP
from tests.support.needs import program, shared

DMS = "1.3.6.1.4.1.1206.4.2.3."
EXAMPLE = "[jp3]TEST [fl]Flashing[/fl]"
ACTIVATION = "010B3704000595F96708090A"  # 267 minutes, priority 55, volatile 5, from 103.8.9.10
V3 = "-v3 -l authPriv -u ops -a SHA-256 -A authenticate -x AES -X concealment"


class Tools:
    def __init__(self, port, login, folder):
        self._words = [*login.split(), "-m", "", "-On", "-r", "1", f"127.0.0.1:{port}"]
        self._environment = {"SNMP_PERSISTENT_DIR": str(folder), "SNMPCONFPATH": str(folder)}

    def run(self, tool, *words, options=()):
        command = [program(tool), *options, *self._words, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, env=self._environment)
        return done.stdout if done.returncode == 0 else done.stderr

    def get(self, name):
        return self.run("snmpget", DMS + name, options=["-Oqv"]).strip().strip('"').strip()

    def set(self, name, kind, value):
        return self.run("snmpset", DMS + name, kind, value)

    def store(self, multi, priority=55):
        self.set("5.8.1.9.4.5", "i", 6)
        self.set("5.8.1.3.4.5", "s", multi)
        self.set("5.8.1.8.4.5", "i", priority)
        self.set("5.8.1.9.4.5", "i", 7)


@pytest.fixture
def sign():
    now = [0.0]
    controller = SignController(Face(3, 18, 2), clock=lambda: now[0])
    controller.now = now
    return controller


@pytest.fixture
def tools(sign, tmp_path, request):
    login = getattr(request, "param", "-v1 -c private")
    served = ServedSign(
        sign, login=Login("ops", "authenticate", "concealment") if login == V3 else None
    )
    with serving([served]):
        yield Tools(served.port, login, tmp_path)


@pytest.mark.parametrize("tools", ["-v1 -c private", "-v2c -c private", V3], indirect=True)
def test_the_worked_example_is_stored_activated_and_ends(sign, tools):
    assert tools.get("5.8.1.9.4.5") == "1"
    assert "genError" in tools.set("5.8.1.3.4.5", "s", "TOO SOON")
    tools.store(EXAMPLE)
    assert (tools.get("5.8.1.9.4.5"), int(tools.get("5.8.1.5.4.5"))) == ("4", 0x95F9)
    tools.set("6.3.0", "x", ACTIVATION)
    assert (sign.showing, tools.get("5.8.1.3.5.1")) == (EXAMPLE, EXAMPLE)
    assert (tools.get("6.5.0"), tools.get("6.4.0")) == ("04 00 05 95 F9", "267")
    sign.now[0] += 267 * 60
    assert (sign.showing, tools.get("6.5.0"), tools.get("6.7.0")) == ("", "07 00 01 00 00", "14")


def test_each_refused_activation_says_why(sign, tools):
    def reason(code):
        assert "genError" in tools.set("6.3.0", "x", code)
        return tools.get("6.17.0")

    assert reason(ACTIVATION) == "4"
    tools.store(EXAMPLE)
    assert reason(ACTIVATION.replace("95F9", "F995")) == "7"
    sign.post("AMBER ALERT", priority=56)
    assert reason(ACTIVATION) == "3"
    sign.control_mode = LOCAL
    assert reason(ACTIVATION) == "9"
    assert sign.showing == "AMBER ALERT"


@pytest.mark.parametrize(
    ("multi", "code"), [("[zz]A", "3"), ("W" * 19, "5"), ("A~", "7"), ("A[np]B[np]C", "12")]
)
def test_a_bad_text_fails_validation_with_its_code(tools, multi, code):
    tools.store(multi)
    assert [tools.get(name) for name in ("5.8.1.9.4.5", "5.9.0", "6.18.0")] == ["5", "5", code]


@pytest.mark.parametrize("tools", ["-v1 -c public"], indirect=True)
def test_the_public_community_only_reads(sign, tools):
    assert tools.get("2.4.0") == "107"
    assert "noSuchName" in tools.set("5.8.1.9.4.5", "i", 6)
    assert sign.sets == 0


def test_every_object_that_it_has_is_in_the_standards_list(sign, tools):
    table = shared("data/signs/ntcip1203_oids.tsv").read_text().splitlines()
    names = {oid: name for name, oid in (line.split("\t") for line in table)}
    walked = [line.split()[0][1:] for line in tools.run("snmpwalk", DMS + "6").splitlines()]
    assert "dmsMsgTableSource" in [names[oid.removesuffix(".0")] for oid in walked]
    scalars = [DMS + name.removesuffix(".0") for name in sign.names() if name.endswith(".0")]
    assert [oid for oid in scalars if oid not in names] == []


def test_polling_keeps_off_the_message_for_a_lost_link(sign):
    sign.set([("6.13.0", 2)])
    sign.post("FOG", priority=5)
    for _ in range(3):
        sign.now[0] += 100
        assert sign.get("5.8.1.3.5.1") == b"FOG"
    sign.now[0] += 120
    assert (sign.showing, sign.get("6.7.0")) == ("", 12)


def test_the_command_draws_what_the_sign_shows(tmp_path):
    command = [*MBMAP, "sign", "--port", "0", "--face", "2x8x2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            port = process.stdout.readline().split("127.0.0.1:")[1].partition(".")[0]
            tools = Tools(port, "-v1 -c private", tmp_path)
            tools.store("ICE[nl]AHEAD[np]SLOW")
            tools.set("6.3.0", "x", f"000137040005{int(tools.get('5.8.1.5.4.5')):04X}00000000")
            assert "|   ICE    |  |   SLOW   |\n" in process.stdout
        finally:
            process.terminate()
    assert process.returncode == 0
