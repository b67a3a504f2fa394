"""The `navfilter` command. Each subcommand has a file, and imports its heavy modules only when it runs."""

import atexit
import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

import navfilter
from navfilter.cli.console import fail, hiding_credentials

COMMANDS = (
    "demo",
    "simulate",
    "replay",
    "live",
    "compare",
    "breakdown",
    "convert",
    "batch",
    "montecarlo",
    "track",
    "compile",
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"navfilter {navfilter.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A robust GPS-INS filter that says how many bad fixes each window can survive."""


for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"navfilter.cli.{_name}"), _name))


def main() -> None:
    # Searching numba's and pandas' objects for cycles, while they load and at exit, is a third of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with hiding_credentials(sys.argv[1:]):
            app(prog_name="navfilter")
    except navfilter.InputError as error:
        fail(str(error))
        sys.exit(1)
