"""Builds a sensor or an output from its table in the agent's configuration.

A kind is a class, ours or one named by an entry point. The table's keys are its keyword
arguments, and are checked against their annotations.
"""

import difflib
import inspect
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, get_type_hints

import msgspec

from mbmap.errors import InputError

_OWN = {
    "sensors": {
        "counter": "detectors:Counter",
        "pulses": "detectors:Pulses",
        "gpio": "detectors:Gpio",
        "radar": "detectors:Radar",
        "input": "inputs:Input",
        "bsm": "beacons:Bsm",
        "cam": "beacons:Cam",
        "frigate": "identified:Frigate",
        "travellers": "identified:Travellers",
    },
    "outputs": {
        "json": "lines:JsonLines",
        "sign": "lines:Sign",
        "carousel": "radio:Carousel",
        "rsu": "radio:ImmediateForward",
        "denm": "denm:Denm",
        "screen": "screen:Screen",
        "ntcip": "ntcip.output:NtcipSign",
    },
}
# These came after the first release, so a user's own kind may have had the name before.
_YIELDING = ("radar", "input", "screen", "ntcip")
_METHODS = {"sensors": "counts", "outputs": "show"}

_Parameters = dict[str, tuple[Any, bool]]  # each keyword's type, and whether it is required


def build(group: str, table: Any, device: str, folder: Path) -> Any:
    """`group` is "sensors" or "outputs". Paths in the table start from `folder`."""
    if not isinstance(table, dict) or not isinstance(table.get("kind"), str):
        raise InputError(f"it needs a table with a kind: {', '.join(_OWN[group])}")
    settings = dict(table)
    name = settings.pop("kind")
    kind, parameters = _load(group, name)
    arguments: dict[str, Any] = {"device": device} if parameters.pop("device", None) else {}

    def path(kind: Any, text: Any) -> Path:
        if kind is not Path:
            raise TypeError(f"a table cannot give a {kind}")
        if not isinstance(text, str):
            raise TypeError("expected a path")
        return folder / text

    for key, value in settings.items():
        if key not in parameters:
            raise InputError(f"{name} has no key {key!r}; {_hint(key, parameters)}")
        try:
            arguments[key] = msgspec.convert(value, parameters[key][0], dec_hook=path)
        except (msgspec.ValidationError, TypeError) as error:
            raise InputError(f"{name}'s {key}: {error}") from None
    if lacking := [
        key for key, (_, needed) in parameters.items() if needed and key not in settings
    ]:
        raise InputError(f"{name} needs {', '.join(lacking)}")
    try:
        return kind(**arguments)
    except Exception as error:
        raise InputError(f"{name}: {str(error) or type(error).__name__}") from None


def _load(group: str, name: str) -> tuple[type, _Parameters]:
    own, others = _OWN[group], {}
    if name not in own or name in _YIELDING:
        others = {point.name: point for point in metadata.entry_points(group=f"mbmap.{group}")}
    if name in others:
        point = others[name]
    elif name in own:
        point = metadata.EntryPoint(name, f"mbmap_agent.{group}.{own[name]}", group)
    else:
        raise InputError(f"unknown kind {name!r}; {_hint(name, own | others)}")
    try:
        kind, method = point.load(), _METHODS[group]
        if not (inspect.isclass(kind) and hasattr(kind, method)):
            raise TypeError(f"{point.value} is not a class that has {method}()")
        if inspect.iscoroutinefunction(getattr(kind, method)):
            raise TypeError(f"its {method}() must not be a coroutine")
        return kind, _parameters(kind)
    except Exception as error:
        raise InputError(f"the kind {name!r} cannot be loaded: {error}") from None


def _parameters(kind: type) -> _Parameters:
    """`**others` stands for the base class's keywords."""
    found: _Parameters = {}
    for base in kind.__mro__[:-1]:
        if initialiser := vars(base).get("__init__"):
            hints = get_type_hints(initialiser, include_extras=True)
            _, *own = inspect.signature(initialiser).parameters.values()
            for p in own:
                if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
                    found.setdefault(p.name, (hints.get(p.name, Any), p.default is p.empty))
            if not any(p.kind is p.VAR_KEYWORD for p in own):
                break
    return found


def _hint(word: str, known: Mapping[str, object]) -> str:
    meant = difflib.get_close_matches(word.lower(), known, 1)
    return f"did you mean {meant[0]}?" if meant else f"there are {', '.join(known)}"
