"""`mbmap style`."""

import click

from mbmap.signs.style import BUILT_IN, built_in_text


@click.command("style")
@click.argument("name", type=click.Choice(BUILT_IN))
def command(name: str) -> None:
    """Print a built-in style of wording.

    Save it in your folder, edit or translate it, and name it in scenario.toml: style = "ours.toml"
    """
    click.echo(built_in_text(name), nl=False)
