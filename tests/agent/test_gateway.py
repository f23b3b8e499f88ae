"""A gateway's files."""

import tomllib

import pytest

from mbmap.errors import InputError
from mbmap.signs.multi import Face
from mbmap_agent.gateway import read_sign_list, read_signs
from mbmap_lab.sign.controller import SignController
from mbmap_lab.sign.server import ServedSign, serving
from tests.support.commands import run


def signs_of(tmp_path, config="", rows=None):
    (tmp_path / "signs.csv").write_text(rows or "")
    sign_list = tmp_path / "signs.csv" if rows else None
    return read_signs(tmp_path / "gateway.toml", tomllib.loads(config), sign_list, shadow=False)


def test_a_list_may_have_an_agencys_headings_and_signs_that_are_not_driven(tmp_path):
    path = tmp_path / "signs.csv"
    path.write_text(
        "Sign ID;Address;IP Address;Port;Community;SNMP version\n"
        "V1;1 Main St;127.0.0.1;;0012;v2c\nV2;2 Main St;;;;\n"
        "V3;;127.0.0.2:300;;;2\nV4;;[::1];301;;\n"
    )
    assert {sign.device: sign.keys for sign in read_sign_list(path)} == {
        "V1": {"host": "127.0.0.1", "community": "0012", "version": "2c"},
        "V3": {"host": "127.0.0.2", "port": 300, "version": "2c"},
        "V4": {"host": "[::1]", "port": 301},
    }


def test_a_signs_table_beats_its_row_which_beats_the_shared_keys(tmp_path):
    served = [ServedSign(SignController(Face(lines, 12, 1))) for lines in (1, 2, 3)]
    (tmp_path / "secret").write_text("public\n")
    with serving(served):
        a, b, c = (sign.port for sign in served)
        config = (
            '[show]\nhost = "127.0.0.1"\ncommunity = "wrong"\n'
            f'[[sign]]\ndevice = "b"\nport = {b}\ncommunity_file = "secret"\nshadow = true\n'
            f'[[sign]]\ndevice = "c"\nport = {c}\ncommunity = "private"\n'
        )
        signs = signs_of(tmp_path, config, f"device,port,community\na,{a},public\nb,{a},wrong\n")
        found = {
            s.device: (s.output.look().face.lines, s.output.capabilities.shadow) for s in signs
        }
    assert found == {"a": (1, False), "b": (2, True), "c": (3, False)}


@pytest.mark.parametrize(
    ("config", "rows", "cause"),
    [
        ("", None, "a gateway needs signs"),
        ("[[sign]]\nhost = '127.0.0.1'", None, r"\[\[sign\]\] number 1: it needs its id"),
        (
            "[[sign]]\ndevice = 'a'\n[[sign]]\ndevice = 'a'",
            None,
            "number 2: device 'a' is repeated",
        ),
        ("[[sign]]\ndevice = 'a'\nhots = 'x'", None, "number 1: .* did you mean host"),
        ("", "device,host\na,127.0.0.1\n", "signs.csv, line 2: ntcip: it needs community"),
        ("", "device,host,port\na,127.0.0.1,x\n", "signs.csv, line 2: .*port"),
        ("", "device,host,snmp\na,127.0.0.1,4\n", "line 2: snmp_version '4' is not 1, 2c or 3"),
        ("", "device,host\na,127.0.0.1\na,127.0.0.2\n", "line 3: device 'a' is repeated"),
        (
            "[show]\ncommunity = 'x'",
            "device,host\na,127.0.0.1\nb,127.0.0.1:161\n",
            "line 3: 'b' has the same host and port as 'a'",
        ),
    ],
)
def test_a_bad_file_names_its_place_and_cause(tmp_path, config, rows, cause):
    with pytest.raises(InputError, match=cause):
        signs_of(tmp_path, config, rows)


def test_an_agent_refuses_a_gateways_file(tmp_path):
    (tmp_path / "gateway.toml").write_text('[[sign]]\ndevice = "a"\n')
    result = run("agent", "--config", tmp_path / "gateway.toml")
    assert "line 1: [[sign]] is for `mbmap gateway`" in result.stderr
