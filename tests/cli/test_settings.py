"""Where a setting comes from, and what is said of a wrong one."""

import json

import click
import pytest
from click.testing import CliRunner

from mbmap_cli import fleet_options
from mbmap_cli.service import Service
from tests.support.commands import run


@click.command(cls=Service)
@fleet_options.broker
@click.option("--crash", is_flag=True)
@fleet_options.config
def probe(broker, crash):
    if crash:
        raise KeyError("a bug")
    click.echo(broker.credentials.read_password())


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "mbmap.toml"
    path.write_text('broker = "mqtt://127.0.0.1:1"\nusername = "me"\npassword_file = "~/filed"\n')
    return path


def test_a_password_follows_the_order_of_all_settings(config, tmp_path):
    def password(*flags, **environment):
        settings = {"HOME": str(tmp_path), **environment}
        return CliRunner().invoke(probe, ["--config", config, *flags], env=settings).stdout.strip()

    for name in "filed", "flagged":
        (tmp_path / name).write_text(name)
    assert password() == "filed"
    assert password(MBMAP_PASSWORD="exported") == "exported"
    assert password("--password-file", tmp_path / "flagged", MBMAP_PASSWORD="exported") == "flagged"


def test_a_misspelt_variable_and_a_crash_are_logged_as_json(config):
    settings = {"MBMAP_LOG_FORMAT": "json", "MBMAP_PASSWORDFILE": "x", "MBMAP_STATE": "another's"}
    result = CliRunner().invoke(probe, ["--config", config, "--crash"], env=settings)
    warning, crash = map(json.loads, result.stderr.splitlines())
    assert warning["message"].endswith("did you mean $MBMAP_PASSWORD_FILE?")
    assert (result.exit_code, "KeyError" in crash["exception"]) == (1, True)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('owner = "night shift"', "is the broker running"),
        ('device = "s1"', "another role's file"),
        ('password = "s3cret"', "name that as password_file"),
    ],
)
def test_a_key_that_status_does_not_take(config, line, said):
    config.write_text(f'broker = "mqtt://127.0.0.1:1"\n{line}\n')
    assert said in run("status", "--config", config).stderr
