from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from skymule.cli import options
from skymule.errors import InputError
from skymule.mission.strategy import Strategy

DEMO_SITE = Path(str(files("skymule.sitl"))) / "demo" / "site.toml"
_WATCHABLE = 10.0
Folder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="For the log, database and data."),
]


def run(
    site_file: options.SiteFile,
    folder: Folder = None,
    sim: Annotated[bool, typer.Option("--sim", help="Fly simulated aircraft.")] = False,
    ardupilot: options.ArduPilot = None,
    speedup: options.Speedup = None,
    ferry: Annotated[bool, typer.Option(help="Whether a simulation moves the data too.")] = True,
    unkind: Annotated[
        bool, typer.Option("--unkind", help="Simulate bad weather and used aircraft, by --seed.")
    ] = False,
    yes: options.Yes = False,
    forever: Annotated[
        bool, typer.Option("--forever", help="Fly whenever a cluster needs it.")
    ] = False,
    strategy: options.StrategyName = Strategy.FLEET,
    one_per_trip: options.OnePerTrip = False,
    seed: options.Seed = 0,
    reports: options.Reports = None,
    listen_s: Annotated[
        float, typer.Option("--listen", min=0, help="Seconds to wait for reports before planning.")
    ] = 10,
    key: options.Key = None,
    report_key: options.ReportKey = None,
    out: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="Forward the traffic there. Repeatable.")
    ] = None,
    out_commands: Annotated[
        bool, typer.Option("--out-commands", help="Let a pilot on --out give orders too.")
    ] = False,
    corrections: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="RTK corrections: /dev/ttyACM0,115200 or ntrip://USER@HOST:PORT/MOUNT, with the "
            "password in SKYMULE_NTRIP_PASSWORD.",
        ),
    ] = None,
    corrections_rate: Annotated[
        float | None,
        typer.Option(
            metavar="BYTES",
            callback=options.positive,
            help="What corrections may use of each radio in a second. By default 1000 at most.",
        ),
    ] = None,
    alarm_command: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="Run on each alarm, with JSON as input.")
    ] = None,
    alarm_webhook: Annotated[
        str | None, typer.Option(metavar="URL", help="POST each alarm there as JSON.")
    ] = None,
    wind_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Kept up to date with the wind in m/s.")
    ] = None,
    weather: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A station's growing file. With --sim, recorded weather."
        ),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="LIST", help="Of that file, as wind=km/h,temperature=C.")
    ] = None,
    forecast: Annotated[
        str | None,
        typer.Option(metavar="SOURCE", help="For --forever: a file, an Open-Meteo URL, or none."),
    ] = None,
    first_day: Annotated[
        datetime | None,
        typer.Option("--from", metavar="DATE", formats=["%Y-%m-%d"], help="In recorded weather."),
    ] = None,
    days: Annotated[
        float | None,
        typer.Option(metavar="N", callback=options.positive, help="When --sim --forever ends."),
    ] = None,
    release: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Let a grounded aircraft fly again.")
    ] = None,
    web: options.Web = False,
    web_address: options.WebAddress = None,
    tiles: options.Tiles = None,
    as_json: options.Json = False,
) -> None:
    """Fly one round, or with --forever as needed. After a crash the same command carries on.

    Example: skymule run site.toml --sim
    """
    import shlex
    import shutil
    from functools import partial

    from skymule.cli.failure_alarm import FailureAlarm
    from skymule.cli.flying import Operator, Rehearsal, fly
    from skymule.cli.folders import folder_for_run
    from skymule.cli.printing import warn
    from skymule.cli.weather_sources import WeatherSources
    from skymule.console.web import Web
    from skymule.controller.corrections.sources import parse_source
    from skymule.controller.settings import Settings
    from skymule.controller.site_file import SiteFile
    from skymule.mavlink.address import parse_address
    from skymule.sitl.arducopter import require_binary
    from skymule.weather.units import parse_units

    try:
        command = shlex.split(alarm_command or "")
    except ValueError as error:
        raise InputError(f"--alarm-command cannot be split into words: {error}.") from error
    if command and not shutil.which(command[0]):
        warn(f"Warning: {command[0]} is not found, so --alarm-command will pass on no alarm.")
    failure_alarm = FailureAlarm(site_file, command, alarm_webhook)
    with failure_alarm.on_failure():
        if not sim and (ardupilot or speedup or unkind):
            raise InputError("--ardupilot, --speedup and --unkind are for a simulation. Add --sim.")
        if days and not (sim and forever):
            raise InputError("--days ends a simulation without end. Add --sim and --forever.")
        if bool(first_day) != bool(sim and weather) or (first_day and forever and not days):
            raise InputError(
                "recorded weather takes --sim, --weather, --from, and with --forever --days."
            )
        if forecast and not forever:
            raise InputError("--forecast is for choosing when to fly. Add --forever.")
        if forever and strategy is not Strategy.FLEET:
            warn(
                "--strategy is ignored with --forever, which serves the most urgent cluster first."
            )
        sources = WeatherSources(weather, parse_units(units), forecast)
        settings = Settings(
            folder=folder or folder_for_run(site_file, simulated=sim),
            strategy=strategy,
            seed=seed,
            one_per_trip=one_per_trip,
            forever=forever,
            listen_s=listen_s,
            link_key=options.key_from(key),
            report_key=options.key_from(report_key),
            outs=[parse_address(address) for address in out or ()],
            out_commands=out_commands,
            wind_file=wind_file,
            release=release or (),
            corrections=None if corrections is None else parse_source(corrections),
            corrections_bytes_per_s=corrections_rate,
        )
        # A real source of corrections keeps real time.
        hurries = web and forever and not (speedup or corrections)
        speedup = speedup or (1.0 if corrections else _WATCHABLE if web else None)
        rehearsal = (
            Rehearsal(
                ardupilot and require_binary(ardupilot),
                speedup,
                hurries,
                ferry,
                unkind,
                days,
                first_day and first_day.date(),
            )
            if sim
            else None
        )
        console = Web(web_address, tiles) if web else None
        operator = Operator(not (yes or sim), as_json, command, alarm_webhook, console)
        file = SiteFile(site_file, partial(options.site_from, reports=reports))
        code = fly(file, settings, operator, rehearsal, sources, failure_alarm)
    raise typer.Exit(code)


def demo(
    folder: Folder = None,
    ardupilot: options.ArduPilot = None,
    speedup: options.Speedup = None,
    web: options.Web = False,
    web_address: options.WebAddress = None,
    tiles: options.Tiles = None,
    as_json: options.Json = False,
) -> None:
    """Watch three simulated aircraft serve twelve clusters in the hills.

    Example: skymule demo -o runs/demo
    """
    folder = folder or Path("runs", "demo")
    run(
        DEMO_SITE,
        folder,
        sim=True,
        ardupilot=ardupilot,
        speedup=speedup,
        web=web,
        web_address=web_address,
        tiles=tiles,
        as_json=as_json,
    )
