"""Keeps real flights and those of a user's own simulator out of each other's record.

A record in which a simulation has just served a cluster would leave the real one to go flat.
"""

import asyncio
import contextlib

from skymule.controller.autopilot import parameters
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.database import fact
from skymule.errors import InputError, OperationError

_FLOWN_BY = "flown by"
_PATIENCE_S = 20.0


def objection(airfield: Airfield, aircraft: Aircraft) -> str | None:
    """To flying this aircraft in this record, once its parameters have been read."""
    flown_by, own = fact(airfield.record.database, _FLOWN_BY), _world_of(aircraft)
    if flown_by in (None, own) or not parameters.last_read(aircraft.vehicle):
        return None
    return (
        f"it is {own}, and this run's folder holds the flights of {flown_by} aircraft. "
        "Choose another folder with -o"
    )


def note_launch(airfield: Airfield, aircraft: Aircraft) -> None:
    if fact(airfield.record.database, _FLOWN_BY) is None:
        airfield.record.set_fact(_FLOWN_BY, _world_of(aircraft))


async def ask_those_heard(airfield: Airfield) -> None:
    """Before any has a job. A run in which none of them belongs is refused at once."""

    async def ask(aircraft: Aircraft) -> None:
        with contextlib.suppress(OperationError, TimeoutError):
            await asyncio.wait_for(parameters.read(aircraft.vehicle, []), _PATIENCE_S)

    heard = [each for each in airfield.aircraft.values() if each.vehicle.is_fresh()]
    await asyncio.gather(*map(ask, heard))
    if heard and all(objection(airfield, each) for each in heard):
        raise InputError(f"{heard[0].uav.name}: {objection(airfield, heard[0])}.")


def _world_of(aircraft: Aircraft) -> str:
    return "real" if aircraft.vehicle.kind == "real" else "simulated"
