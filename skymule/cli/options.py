"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skymule.errors import InputError
from skymule.mission.strategy import Strategy

if TYPE_CHECKING:
    from skymule.site.model import Site, Uav


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{value:g} is not a number above 0.")
    return value


SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
RunFolder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="The run's folder, if not the site's last."),
]
OfSimulation = Annotated[bool, typer.Option("--sim", help="The site's simulation is meant.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
StrategyName = Annotated[Strategy, typer.Option("--strategy", help="Who flies where.")]
OnePerTrip = Annotated[
    bool, typer.Option("--one-per-trip", help="One cluster in each sortie, as in the paper.")
]
Link = Annotated[
    str,
    typer.Option(metavar="URL", help="/dev/ttyUSB0,57600, udpin:HOST:PORT, udpout:... or tcp:..."),
]
System = Annotated[
    int | None, typer.Option(min=1, max=255, help="The aircraft's system id, if there are several.")
]
Wait = Annotated[
    float, typer.Option("--timeout", callback=positive, help="Seconds to wait for a heartbeat.")
]
Without = Annotated[
    list[str] | None,
    typer.Option(metavar="COMMAND", help="Leave out such items, as SET_CAMERA_MODE. Repeatable."),
]
Key = Annotated[Path | None, typer.Option(metavar="FILE", help="Sign MAVLink with this key.")]
ReportKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The site's key for reports and ferried data.")
]
Reports = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Use the cluster reports that listen or run stored there."),
]
ArduPilot = Annotated[
    Path | None, typer.Option(metavar="BINARY", help="Simulate with this ArduCopter SITL binary.")
]
Speedup = Annotated[
    float | None, typer.Option(callback=positive, help="Simulated seconds for each real one.")
]
Mass = Annotated[
    float | None,
    typer.Option(
        min=0.05, max=1000, callback=positive, help="The take-off mass, if not the site file's."
    ),
]
Web = Annotated[bool, typer.Option("--web", help="Serve the console in a browser.")]
WebAddress = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="For --web. By default, on loopback.")
]
Tiles = Annotated[
    str | None, typer.Option(metavar="URL", help="For --web: online map tiles, with {z}/{x}/{y}.")
]


def key_from(path: Path | None) -> bytes | None:
    from skymule.mavlink.signing import read_key

    return read_key(path) if path else None


def site_from(path: Path, reports: Path | None = None) -> "Site":
    """The site file, overridden by stored reports."""
    import contextlib
    import time

    from skymule.database import open_database
    from skymule.site.reader import load_site
    from skymule.telemetry.report_store import ReportStore

    site = load_site(path)
    if reports is None:
        return site
    with contextlib.closing(open_database(reports, create=False)) as database:
        return ReportStore(database).site_now(site, time.time())


def uav_named(site: "Site", name: str) -> "Uav":
    from skymule.site.model import folded_name

    for uav in site.uavs:
        if folded_name(uav.name) == folded_name(name):
            return uav
    known = ", ".join(uav.name for uav in site.uavs)
    raise InputError(f"the site has no aircraft {name!r}. It has {known}.")


def default_folder(site: Path, suffix: str = "") -> Path:
    """Always the same for a site, so that a restarted controller finds its record."""
    return Path("runs", site.stem + suffix)
