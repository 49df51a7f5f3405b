import contextlib
import json
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from skymule.cli import options
from skymule.cli.printing import print_json, print_table
from skymule.errors import InputError
from skymule.season.forecasts import Forecast


def season(
    site_file: options.SiteFile,
    weather_file: Annotated[
        Path, typer.Option("--weather", metavar="FILE", help="Recorded weather, or a typical year.")
    ],
    first_day: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day, as 2023-11-01.")
    ],
    days: Annotated[int, typer.Option(metavar="N", help="How many days.")],
    forecast: Annotated[
        Forecast, typer.Option(help="What the dispatcher knows of the coming days.")
    ] = Forecast.REALISTIC,
    folder: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write report.html and season.json."),
    ] = None,
    units: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Of the weather file, as wind=km/h,temperature=C."),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Try a season against recorded weather: which clusters go flat, and what it takes to fly.

    Example: skymule season site.toml --weather station.csv --from 2023-11-01 --days 180 -o winter
    """
    from skymule.files import write_whole
    from skymule.season import report, wording
    from skymule.season.findings import findings_of
    from skymule.season.fleets import compare_fleets
    from skymule.season.rehearsal import Season
    from skymule.site.elevation_files import load_terrain
    from skymule.weather.reader import weather_for
    from skymule.weather.units import parse_units

    first, site = _date(first_day), options.site_from(site_file)
    timezone = site.flight.timezone
    weather = weather_for(weather_file, timezone, first, days, parse_units(units))
    if folder:
        report.refuse_to_replace_another(folder / "report.html")
    span = Season.of_days(weather, timezone, first, days, forecast, seed)
    with _progress_bar() as on_progress:
        comparison = compare_fleets(site, load_terrain(site), span, on_progress)
    found = findings_of(comparison)
    if folder:
        write_whole(folder / "season.json", json.dumps(found, indent=2, allow_nan=False) + "\n")
        write_whole(folder / "report.html", report.report_of(comparison.own, found))
    if as_json:
        print_json(found)
        return
    print(*(f"Weather: {note}" for note in weather.notes), wording.period(found), sep="\n")
    for table in reversed(wording.tables(found)):
        print()
        print_table(table.headings, table.rows)
    print(*wording.assumptions(found), "", *wording.verdict(found), sep="\n")
    print(f"Written to {folder}." if folder else "Add -o DIR for a report with charts.")


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--from: {text[:40]!r} is no date. Write it like 2023-11-01.") from None


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    # A thread that refreshed the bar would keep the season off the second core.
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("The season, with three sizes of fleet", total=100)

        def show(share: float) -> None:
            if (percent := int(share * 100)) > progress.tasks[0].completed:
                progress.update(task, completed=percent, refresh=True)

        yield show
