"""What a run of the controller is given."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from skymule.controller.clock import Clock
from skymule.controller.corrections.sources import Source
from skymule.controller.flight.pad_commands import run_pad_command
from skymule.mavlink.address import Address
from skymule.mavlink.links import Link, link_to
from skymule.mission.strategy import Strategy
from skymule.weather.series import Weather


@dataclass(frozen=True)
class Settings:
    folder: Path
    strategy: Strategy = Strategy.FLEET
    seed: int = 0
    one_per_trip: bool = False
    forever: bool = False
    listen_s: float = 10.0
    """How long to wait for cluster reports before the first plan."""
    link_key: bytes | None = None
    report_key: bytes | None = None
    outs: Sequence[Address] = ()
    out_commands: bool = False
    wind_file: Path | None = None
    release: Sequence[str] = ()
    corrections: Source | None = None
    corrections_bytes_per_s: float | None = None
    """What corrections may use of each radio, if not the usual share."""


@dataclass(frozen=True)
class World:
    """All that the controller gets of the outside. The last three may block."""

    clock: Clock = time.time
    connect: Callable[[Address], Link] = link_to
    name: str = "the aircraft on the site's links"
    simulated: bool = False
    """Decides only which records may share a folder. Nothing that flies looks at it."""
    has_gps_time: bool = True
    """Whether the aircraft's GPS time is of the same calendar as `clock`."""
    station: Callable[[], Weather | None] | None = None
    """Its latest rows, one or more, dated by its own clock. None while it is silent."""
    forecast: Callable[[], Weather] | None = None
    run_command: Callable[[Sequence[str], str], None] = run_pad_command
    """Takes a pad's command, and its aircraft's name."""
