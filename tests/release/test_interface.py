"""The release's commands, flags, settings and Python names are all still there.

Both versions are asked the same questions. Those that need a fleet are in test_answers.py.
"""

import json
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.release import offers
from tests.release.offers import assert_kept
from tests.release.roads import write_roads

SETTINGS = tomllib.loads(Path(__file__).with_name("settings.toml").read_text())
AS_BEFORE_A_RESTART = "doctor", "--settings-only", "--broker", "mqtt://127.0.0.1"


def test_the_two_versions_are_different_code(old, new):
    for module in "mbmap", "mbmap.cli", "mbmap_agent", "mbmap_coordinator", "mbmap_lab":
        assert Path(old.ask("file_of", module)).is_relative_to(old.source)
        assert not Path(new.ask("file_of", module)).is_relative_to(old.source)


def test_every_command_flag_choice_and_variable_remains(old, new):
    before, after = old.ask("commands"), new.ask("commands")
    assert_kept(offers.of_commands(before), offers.of_commands(after))


def test_no_command_requires_more(old, new):
    before, after = old.ask("commands"), new.ask("commands")
    required = offers.required_by_commands
    assert required(after, among=before) - required(before, among=before) == set()


def test_every_public_python_name_and_argument_remains(old, new):
    before, after = old.ask("python_names"), new.ask("python_names")
    assert_kept(offers.of_python(before), offers.of_python(after))


def test_no_python_function_requires_more(old, new):
    before, after = old.ask("python_names"), new.ask("python_names")
    required = offers.required_by_python
    assert required(after, among=before) - required(before, among=before) == set()


def test_every_script_and_extra_remains(old, new):
    before, after = old.project["project"], new.project["project"]
    for table in "scripts", "optional-dependencies":
        assert_kept(set(before[table]), set(after[table]))


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (["-m", "mbmap", "--version"], "version"),
        (["-c", "from mbmap.cli import main; main()", "--version"], "version"),
        (["-m", "mbmap_lab.simulator", "1", "1"], "1 passed"),
    ],
    ids=["python -m mbmap", "mbmap.cli:main", "python -m mbmap_lab.simulator"],
)
def test_an_entry_point_remains(old, new, arguments, printed):
    for version in old, new:
        command = [version.python, *arguments]
        assert printed in subprocess.check_output(command, env=version.environment, text=True)


def test_every_key_of_a_config_file_remains(old, new, tmp_path):
    config, checked = tmp_path / "mbmap.toml", 0
    for words, parameters in old.ask("commands").items():
        options = {p["opts"][0]: p for p in parameters if p["param_type_name"] == "option"}
        if "--config" in options:
            used = {flag: option for flag, option in options.items() if option["is_used"]}
            keys = {flag[2:].replace("-", "_"): a_value(option) for flag, option in used.items()}
            config.write_text(toml_lines({"owner": "nights"} | keys))
            for version in old, new:
                version.output(*words.split(), "--config", config, "--help")
            checked += 1
    assert checked

    config.write_text("no_such_key = 1")
    assert new.run("status", "--config", config, "--help").exit_code, "--help skips the file"


def a_value(option):
    """One that the option accepts."""
    if option["name"] in ("start", "end", "at", "until"):
        return "+1h"
    if choices := option["type"].get("choices"):
        return choices[0]
    return option["default"] if isinstance(option["default"], int | float) else "10"


@pytest.mark.parametrize(
    "tables",
    [{"sense": SETTINGS["sense"]}, *({"show": show} for show in SETTINGS["show"])],
    ids=["sensors", *(show["kind"] for show in SETTINGS["show"])],
)
def test_every_key_of_a_sensor_or_an_output_remains(old, new, tmp_path, tables):
    config = tmp_path / "mbmap.toml"
    config.write_text(toml_lines({"device": "s1"} | tables))
    for version in old, new:
        version.output(*AS_BEFORE_A_RESTART, "--config", config)


def test_every_key_of_a_folders_settings_remains(old, new, tmp_path):
    roads = write_roads(tmp_path, scenario=SETTINGS["scenario"])
    (roads / "feeds.toml").write_text(SETTINGS["feeds"])
    for version in old, new:
        version.output(*AS_BEFORE_A_RESTART, roads, settings={"FEED_KEY": "key"})

    # scenario.toml may hold users' own notes, so only a refusal shows that a key is read.
    for key in tomllib.loads(SETTINGS["scenario"]):
        write_roads(roads, scenario=f"{key} = 'nonsense'")
        for version in old, new:
            assert "scenario.toml, line 1" in version.run(*AS_BEFORE_A_RESTART, roads).stderr


def test_a_password_is_still_read_from_the_environment(old, new):
    for version in old, new:
        refusal = version.run(*AS_BEFORE_A_RESTART, settings={"MBMAP_PASSWORD": "secret"})
        assert "--username" in refusal.stderr


def toml_lines(table):
    return "\n".join(f"{key} = {toml_value(value)}" for key, value in table.items())


def toml_value(value):
    if isinstance(value, dict):
        return "{" + toml_lines(value).replace("\n", ", ") + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value)
