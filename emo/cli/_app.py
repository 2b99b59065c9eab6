"""The commands, and how their errors reach the user."""

import sys
import warnings
from typing import Annotated

import typer

import emo
from emo.cli import (
    _benchmark,
    _by_hand,
    _calibrate,
    _dashboard,
    _design_command,
    _look,
    _models,
    _network_command,
    _run,
    _sensors_command,
    _setup,
)
from emo.cli._output import say
from emo.errors import EmoError, InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    *(_setup.init, _setup.check, _run.run, _run.reread),
    *(_look.status, _look.front, _look.export, _look.report, _dashboard.dashboard),
    *(_by_hand.ask, _by_hand.tell, _by_hand.enqueue, _look.pending, _by_hand.withdraw),
    *(_by_hand.restore, _by_hand.stop, _by_hand.finish),
    *(_models.predict, _models.surrogate, _models.scatter, _calibrate.calibrate),
    *(_design_command.design, _sensors_command.sensors, _network_command.network),
    _benchmark.benchmark,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"emo {emo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the Pareto front of an expensive simulator in few evaluations."""


def main() -> None:
    """Exit with 2 for bad input, with 1 for any other error, and with 130 when interrupted."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Note: {message}")
        try:
            app(prog_name="emo")
        except EmoError as error:
            say(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
