from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skymule.cli import options
from skymule.cli.printing import naming, print_json, warn
from skymule.errors import InputError, OperationError

if TYPE_CHECKING:
    from skymule.site.model import Site


def check(
    site_file: options.SiteFile,
    fix: Annotated[
        bool, typer.Option("--fix", help="Set what is wrong, saving the old values.")
    ] = False,
    uav: Annotated[str | None, typer.Option(metavar="NAME", help="Only this aircraft.")] = None,
    params: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Judge a saved parameter file instead.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where old values go.")
    ] = None,
    key: options.Key = None,
    as_json: options.Json = False,
) -> None:
    """Preflight of every aircraft. Changes nothing without --fix.

    Example: skymule check site.toml --fix
    """
    site = options.site_from(site_file)
    names = [each.name for each in site.uavs if uav in (None, each.name)]
    if not names:
        raise InputError(f"{site_file}: has no aircraft {uav!r}.")
    if params and fix:
        raise InputError("--fix sets parameters on an aircraft, and never changes a file.")
    say = warn if as_json else print
    if params:
        verdicts = {names[0]: _judge_file(site, names[0], params, say)}
    else:
        import asyncio

        from skymule.controller.check import inspect
        from skymule.site.elevation_files import load_terrain

        _refuse_during_a_run(site_file)
        backups = (folder or options.default_folder(site_file)) if fix else None
        verdicts = asyncio.run(
            inspect(site, load_terrain(site), names, backups, options.key_from(key), say)
        )
    if as_json:
        print_json({"ready": not any(verdicts.values()), "problems": verdicts})
    else:
        for name, problems in verdicts.items():
            fine = "has the right parameters." if params else "is ready."
            print(f"{name} is not ready:" if problems else f"{name} {fine}")
            print(naming(site_file, "".join(f"  {each}.\n" for each in problems)), end="")
        if not (fix or params) and "It should be" in str(verdicts):
            print(naming(site_file, '"skymule check SITE --fix" sets the parameters that it can.'))
    raise typer.Exit(any(verdicts.values()))


def _refuse_during_a_run(site_file: Path) -> None:
    from skymule.controller.record.folders import last_folder
    from skymule.database import is_in_use

    if (folder := last_folder(site_file, simulated=False)) and is_in_use(folder):
        raise OperationError(
            f"this site's controller is running in {folder}, and has the links. It checks each "
            f'aircraft before every launch: see "skymule status {site_file}", or stop it first.'
        )


def _judge_file(site: "Site", name: str, path: Path, say: Callable[[str], None]) -> list[str]:
    from skymule.controller.autopilot.parameters import figures, judging, rules_for
    from skymule.mavlink.parameter_files import read_parameters

    uav, saved = next(each for each in site.uavs if each.name == name), read_parameters(path)
    is_in_doubt = partial(figures.follows_an_example, uav, saved)
    problems, assumed = judging.judge_saved(rules_for(site, uav), saved, is_in_doubt)
    problems[:0] = figures.still_to_give(site, uav, saved)
    notes = list(figures.notes(uav, saved))
    if assumed:
        notes.append(f"not in the file, and right if left as they come: {', '.join(assumed)}")
    for note in notes:
        say(f"{name}: note: {note}.")
    return problems
