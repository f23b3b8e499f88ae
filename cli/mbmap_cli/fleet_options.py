"""Options of the commands that talk to a broker. A flag beats the environment, and that a file."""

import difflib
import functools
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from mbmap.errors import InputError
from mbmap.files.settings import read_toml
from mbmap.files.sheet import check_id
from mbmap.protocol.topics import DEFAULT_FLEET
from mbmap.runtime.broker import Broker, Credentials

Command = Callable[..., None]

_TABLES = ("sense", "show", "sign")
_SERVICE_KEYS = ("device", "state")
_OWNER = "owner"  # an operator's one file serves all commands, also those that record no owner


def an_id(text: str) -> str:
    return check_id(text, "the id")


def key_of(option: click.Parameter) -> str:
    """An option's name in a file."""
    return option.opts[0].removeprefix("--").replace("-", "_")


def _file(flag: str, about: str) -> Callable[[Command], Command]:
    variable = "MBMAP_" + flag.removeprefix("--").replace("-", "_").upper()
    kind = click.Path(dir_okay=False, readable=False, path_type=Path)
    return click.option(flag, type=kind, envvar=variable, help=about)


def _admit(broker: Broker, given: dict[str, Any]) -> Broker:
    """The broker, with the credentials that suit it. A password is never a flag: ps shows those."""
    source = click.get_current_context().get_parameter_source("password_file")
    password = None if source == ParameterSource.COMMANDLINE else os.environ.get("MBMAP_PASSWORD")
    credentials = Credentials(**given, password=password or None)
    if bool(credentials.cert) != bool(credentials.key):
        raise InputError("--cert and --key go together")
    if (credentials.ca or credentials.cert) and not broker.tls:
        raise InputError(f"certificates need an mqtts:// broker, and this is {broker.url}")
    if (credentials.password or credentials.password_file) and not credentials.username:
        raise InputError("a password needs --username")
    return replace(broker, credentials=credentials)


fleet_name = click.option(
    "--fleet",
    type=an_id,
    metavar="NAME",
    default=DEFAULT_FLEET,
    envvar="MBMAP_FLEET",
    help="The fleet's name, if a broker has several.",
)


def _with_broker(function: Command, required: bool, about: str) -> Command:
    @click.option("--broker", metavar="URL", required=required, envvar="MBMAP_BROKER", help=about)
    @fleet_name
    @_file("--ca", "Who signed the broker's certificate.  [default: the system's authorities]")
    @_file("--cert", "This client's certificate.")
    @_file("--key", "That certificate's key.")
    @click.option("--username", metavar="NAME", envvar="MBMAP_USERNAME", help="For a login.")
    @_file("--password-file", "Holds the login's password; or set $MBMAP_PASSWORD.")
    @functools.wraps(function)
    def command(broker: str | None, fleet: str, **others: Any) -> None:
        given = {key: others.pop(key) for key in ("ca", "cert", "key", "username", "password_file")}
        named = _admit(Broker.parse(broker or "", fleet), given) if broker or required else None
        if required:
            function(broker=named, **others)
        else:
            function(broker=named, fleet=fleet, **others)

    return command


def broker(function: Command) -> Command:
    return _with_broker(function, True, "mqtt[s]://host:port, or $MBMAP_BROKER.")


def broker_or(about: str) -> Callable[[Command], Command]:
    """For a command that can do without one."""
    return lambda function: _with_broker(function, False, about)


optional_broker = broker_or("mqtt[s]://host:port.  [default: an embedded broker]")


def _read_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make a file's keys the defaults of the options of the same names."""
    if path is None:
        return
    options = {
        key_of(param): param
        for param in ctx.command.params
        if isinstance(param, click.Option) and param.expose_value
    }

    def setting(key: str, value: Any) -> Any:
        if key == "sign" and "signs" not in options:
            raise InputError(f"[[sign]] is for `mbmap gateway`, and not `{ctx.command_path}`")
        if key in _TABLES or (key == _OWNER and key not in options):
            return value
        if key in _SERVICE_KEYS and key not in options:
            raise InputError(
                f"{key} is no setting of `{ctx.command_path}`: is this another role's file?"
            )
        if key == "password":
            raise InputError("a password goes in a file of its own: name that as password_file")
        if key not in options:
            meant = difflib.get_close_matches(key.lower(), [*options, *_TABLES], 1)
            hint = f"did you mean {meant[0]}?" if meant else f"the keys are {', '.join(options)}"
            raise InputError(f"unknown key {key!r}; {hint}")
        if isinstance(value, list | dict):
            raise InputError(f"{key} takes one value")
        option = options[key]
        text = str(value)
        if isinstance(option.type, click.Path):
            text = str(path.parent / os.path.expanduser(text))  # noqa: PTH111 - it never raises
        try:
            option.type.convert(text, option, ctx)
        except click.BadParameter as error:
            raise InputError(f"{key}: {error.message}") from None
        return text

    values = read_toml(path, setting)
    ctx.meta[__name__] = path, {key: values.pop(key) for key in _TABLES if key in values}
    ctx.default_map = {str(options[key].name): values[key] for key in values.keys() & options}


def config_tables() -> tuple[Path, dict[str, Any]]:
    """The running command's --config file, and the tables in it that describe a box's roadside."""
    found: tuple[Path, dict[str, Any]] = click.get_current_context().meta.get(
        __name__, (Path(), {})
    )
    return found


config = click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="MBMAP_CONFIG",
    is_eager=True,
    expose_value=False,
    callback=_read_config,
    help="A TOML file with these options as its keys.",
)
state = click.option(
    "--state",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    envvar="MBMAP_STATE",
    help="The folder for what must outlive a restart.",
)
