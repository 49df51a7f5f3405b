"""Lists the commands, and turns errors into one line and an exit code."""

import gc
import sys
import warnings
from typing import Annotated

import typer

from skymule import __version__
from skymule.cli import (
    check,
    convert,
    download,
    fit,
    init,
    listen,
    match,
    orders,
    payload,
    plan,
    replay,
    reports,
    run,
    season,
    sign,
    sink,
    sitl,
    status,
    upload,
)
from skymule.errors import InputError, SkymuleError

app = typer.Typer(
    add_completion=False,
    context_settings={"max_content_width": 100, "help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    *(run.demo, init.init, match.match, plan.plan, check.check, run.run, sitl.sitl, status.status),
    *(orders.hold, orders.resume, orders.ground, orders.release, orders.send, orders.skip),
    *(orders.recall, orders.pause, orders.land, season.season),
    *(upload.upload, download.download, convert.convert, sign.sign),
    *(listen.listen, reports.reports, sink.sink, payload.payload, replay.replay, fit.fit),
):
    app.command(short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"skymule {__version__}")
        raise typer.Exit


@app.callback()
def _skymule(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Ground controller for ArduPilot multirotors that recharge remote sensor clusters.

    Example: skymule demo
    """


def main() -> None:
    gc.set_threshold(50_000, 20, 20)  # imports and messages make little garbage that needs it
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal lacks must not end a flight
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace", line_buffering=True)
    warnings.formatwarning = lambda message, *_, **__: f"skymule: {message}\n"
    try:
        app(prog_name="skymule")
    except SkymuleError as error:
        print(f"skymule: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
