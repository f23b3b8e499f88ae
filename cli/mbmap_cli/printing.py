"""Standard output, as JSON or as tables."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import click
import msgspec

from mbmap.model.scenario import Scenario

if TYPE_CHECKING:  # rich is slow to import, and JSON needs none of it
    from rich.console import Console
    from rich.table import Table


def console(stderr: bool = False) -> "Console":
    """A console that takes users' text as text, never as markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, allow_nan=False, default=msgspec.to_builtins))


def printable(text: str) -> str:
    """The text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def amount(value: float) -> str:
    return f"{value:,.1f}" if 1000 <= value < 1e15 else f"{value:.6g}"


def cost_line(benefit: float, cost: float) -> str:
    return f"cost         {amount(cost)}  (of the readings; it leaves {amount(benefit - cost)})"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> "Table":
    """A heading that starts with > marks a column that is aligned to the right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        right = heading.startswith(">")
        result.add_column(
            heading.lstrip(">"), justify="right" if right else "left", overflow="fold"
        )
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result


def plan_table(scenario: Scenario, assignment: Mapping[str, Sequence[str]]) -> "Table":
    messages = {message.id: message for message in scenario.all_messages}

    def described(name: str) -> str:
        return f'{name} "{messages[name].text}"' if messages[name].text else name

    rows = []
    for device in scenario.devices:
        if device.face:
            continue  # signs are drawn
        carried = assignment.get(device.id, ())
        used = sum(messages[name].size for name in carried)
        listed = ", ".join(map(described, carried)) or "-"
        rows.append((device.id, f"{used:,} / {device.capacity:,}", listed))
    return table(("device", ">used", "messages"), rows)


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


def show_progress() -> None:
    log = logging.getLogger("mbmap.best")
    log.handlers, log.propagate = [_Echo()], False
    log.setLevel(logging.INFO)
