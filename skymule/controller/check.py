"""`skymule check`: preflight of a site's aircraft, and mending what can be set."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from skymule.controller.autopilot import commands, parameters, transfers
from skymule.controller.autopilot.fence import ensure_fence
from skymule.controller.autopilot.parameters import Finding, figures
from skymule.controller.events import Events
from skymule.controller.flight import preflight
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.record.record import Record
from skymule.database import scratch_database
from skymule.errors import OperationError
from skymule.files import file_stem, write_whole
from skymule.mavlink.address import Address
from skymule.mavlink.items import ListType, Mission, first_difference
from skymule.mavlink.links import Link, link_to
from skymule.mavlink.parameter_files import compose_parameters
from skymule.mission.fence.fitting import with_fitted_zones
from skymule.mission.files.mission_files import write_mission
from skymule.mission.waypoints import fence_items
from skymule.site.model import Site
from skymule.site.terrain import Terrain

_TWINS_SHOW_WITHIN_S = 3.0
_SET_BY_FLIGHTS = (
    *("BATT_LOW_VOLT", "BATT_CRT_VOLT", "BATT_LOW_MAH", "BATT_CRT_MAH"),
    *("FS_GCS_ENABLE", "FS_GCS_TIMEOUT"),
)
"""By each launch, and by a pause. The owner's values are saved along with what is mended."""


async def inspect(
    site: Site,
    terrain: Terrain,
    names: Sequence[str],
    backups: Path | None,
    key: bytes | None,
    say: Callable[[str], None],
    connect: Callable[[Address], Link] = link_to,
) -> dict[str, list[str]]:
    """The problems of each aircraft. With a folder for `backups`, those left after mending.

    `say` gets each change, and notes that fail no aircraft.
    """
    site = with_fitted_zones(site)
    site = site.model_copy(update={"uavs": tuple(u for u in site.uavs if u.name in names)})
    events = Events(time.time)
    with contextlib.closing(scratch_database()) as database:
        airfield = Airfield(site, terrain, events, Record(database, events), connect, key)
        # A part of the fleet reaches fewer zones, but carries the fence of the whole.
        airfield.site, airfield.fence = site, fence_items(site.no_fly, site.operating_area)
        async with airfield.running():
            await asyncio.sleep(_TWINS_SHOW_WITHIN_S)
            names = list(airfield.aircraft)
            verdicts = await asyncio.gather(
                *(_inspect(airfield, p, backups, say) for p in airfield.aircraft.values())
            )
    return dict(zip(names, verdicts, strict=True))


async def _inspect(
    airfield: Airfield, aircraft: Aircraft, backups: Path | None, say: Callable[[str], None]
) -> list[str]:
    problems = await preflight.check(aircraft, airfield.site, airfield.terrain)
    if not aircraft.vehicle.is_fresh() or aircraft.twins:
        return [problem.text for problem in problems]
    if values := parameters.last_read(aircraft.vehicle):
        for note in figures.notes(aircraft.uav, values):
            say(f"{aircraft.uav.name}: note: {note}.")
    try:
        if backups and values and not aircraft.vehicle.armed:  # no values: it is not ours to mend
            stem = (
                backups / f"{file_stem(aircraft.uav.name)}-{aircraft.uav.system_id}-"
                f"{time.strftime('%Y%m%d-%H%M%S')}"
            )
            replaced = await _mend_fence(airfield, aircraft, stem.with_suffix(".fence.txt"), say)
            await _mend_parameters(
                aircraft, _sort(aircraft, problems)[0], stem.with_suffix(".param"), say
            )
            if problems or replaced:
                await asyncio.sleep(2)
                problems = await preflight.check(aircraft, airfield.site, airfield.terrain)
        texts = _sort(aircraft, problems)[1]
        if first_difference(
            airfield.fence,
            await transfers.download(aircraft.vehicle, ListType.FENCE),
            ListType.FENCE,
        ):
            texts.append("its fence is not the site's. --fix or a launch replaces it")
        return texts + [problem.text for problem in await preflight.prearm(aircraft)]
    except OperationError as error:
        return [*(problem.text for problem in problems), str(error).rstrip(".")]


def _sort(
    aircraft: Aircraft, problems: Sequence[preflight.Problem]
) -> tuple[list[Finding], list[str]]:
    """The findings that may be mended, and the words for every problem."""
    doubts = figures.doubts(
        aircraft.uav, parameters.last_read(aircraft.vehicle), aircraft.vehicle.volts
    )
    mendable, texts, held_back = [], [], dict[str, list[str]]()
    for problem in problems:
        if (found := problem.parameter) is None or found.wanted is None:
            texts.append(problem.text)
        elif remedy := next((each.remedy for each in doubts if each.covers(found.name)), None):
            held_back.setdefault(remedy, []).append(found.name)
        else:
            mendable.append(found)
            texts.append(found.advice)
    texts += [f"--fix will not set {', '.join(names)}: {why}" for why, names in held_back.items()]
    return mendable, texts


async def _mend_fence(
    airfield: Airfield, aircraft: Aircraft, backup: Path, say: Callable[[str], None]
) -> bool:
    """Whether it had to be replaced."""
    aboard = await transfers.download(aircraft.vehicle, ListType.FENCE)
    if not first_difference(airfield.fence, aboard, ListType.FENCE):
        return False
    say(f"{aircraft.uav.name}: fence of {len(aboard)} items -> {len(airfield.fence)} items")
    if aboard:
        write_mission(backup, Mission(fence=tuple(aboard)))
        say(f"{aircraft.uav.name}: the old fence is in {backup}")
    await ensure_fence(aircraft.vehicle, airfield.fence)
    return True


async def _mend_parameters(
    aircraft: Aircraft, findings: Sequence[Finding], backup: Path, say: Callable[[str], None]
) -> None:
    changes = {
        found.name: (found.value, found.wanted)
        for found in findings
        if found.value is not None and found.wanted is not None
    }
    if not changes:
        return
    for name, (old, new) in changes.items():
        say(f"{aircraft.uav.name}: {name} {old:.7g} -> {new:.7g}")
    saved = await commands.read_parameters(aircraft.vehicle, [(name,) for name in _SET_BY_FLIGHTS])
    saved |= {name: old for name, (old, _) in changes.items()}
    write_whole(backup, compose_parameters(saved))
    say(f"{aircraft.uav.name}: the old values are in {backup}")
    for name, (_, new) in changes.items():
        await commands.set_parameter(aircraft.vehicle, name, new)
