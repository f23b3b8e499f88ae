"""The entry point that installed scripts name. The commands are in `mbmap_cli`."""

from mbmap_cli import main

__all__ = ["main"]
