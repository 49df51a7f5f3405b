"""Keeps real flights and those of a user's own simulator out of each other's record.

A record in which a simulation has just served a cluster would leave the real one to go flat.
"""

import asyncio
import contextlib

from skymule.controller.autopilot import parameters
from skymule.controller.autopilot.parameters.judging import has_a_simulator
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.jobs import Launch
from skymule.controller.record.folders import FLOWN_BY_FACT, HEARD_FACT, REAL, SIMULATED
from skymule.database import fact
from skymule.errors import InputError, OperationError

_HEARD_WITHIN_S, _PATIENCE_S = 3.0, 20.0


def objection(airfield: Airfield, aircraft: Aircraft) -> str | None:
    """To flying this aircraft in this record, once its parameters have been read."""
    flown_by, own = fact(airfield.record.database, FLOWN_BY_FACT), _world_of(aircraft)
    if flown_by in (None, own) or not parameters.last_read(aircraft.vehicle):
        return None
    return (
        f"it is {own}, and this run's folder holds the flights of {flown_by} aircraft. "
        "Choose another folder with -o"
    )


def note_launch(airfield: Airfield, aircraft: Aircraft, launch: Launch) -> None:
    """Sorties from before anything was noted may have been real ones."""
    world = _world_of(aircraft)
    if fact(airfield.record.database, FLOWN_BY_FACT) is None and (world == REAL or launch.id == 1):
        airfield.record.set_fact(FLOWN_BY_FACT, world)


async def ask_those_heard(airfield: Airfield) -> None:
    """Before any has a job. A run in which none of the aircraft belongs is refused at once."""

    async def ask(aircraft: Aircraft) -> None:
        vehicle = aircraft.vehicle
        with contextlib.suppress(OperationError, TimeoutError):
            if await vehicle.until(vehicle.is_fresh, _HEARD_WITHIN_S):
                await asyncio.wait_for(parameters.read(vehicle, []), _PATIENCE_S)

    if airfield.launches and fact(airfield.record.database, FLOWN_BY_FACT) != SIMULATED:
        return  # what may really be in the air does not wait for this
    fleet = list(airfield.aircraft.values())
    await asyncio.gather(*map(ask, fleet))
    worlds = {_world_of(each) for each in fleet if parameters.last_read(each.vehicle)}
    airfield.record.set_fact(HEARD_FACT, SIMULATED if worlds == {SIMULATED} else "")
    misplaced = {each: why for each in fleet if (why := objection(airfield, each))}
    for aircraft, why in misplaced.items():
        if len(misplaced) == len(fleet):
            raise InputError(f"{aircraft.uav.name}: {why}.")
        aircraft.tell(Level.ALARM, f"will not fly: {why}.")


def _world_of(aircraft: Aircraft) -> str:
    """A simulation that drives real motors still serves no real cluster."""
    return SIMULATED if has_a_simulator(parameters.last_read(aircraft.vehicle)) else REAL
