"""What is chosen before a launch by what earlier sorties have shown: speed and failsafes."""

from dataclasses import replace

from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.jobs import Job
from skymule.energy.battery import Health
from skymule.energy.chemistry import resting_volts
from skymule.energy.endurance import Endurance
from skymule.energy.failsafes import Failsafes
from skymule.energy.performance import Performance
from skymule.mission.plan import Sortie
from skymule.mission.prediction.separation import DRIFT
from skymule.mission.prediction.way_home import budget_for, emergency_landing_wh
from skymule.mission.slowing import slower
from skymule.mission.validator import sortie_fault
from skymule.site.hours import open_for_s

_PREFLIGHT_S = 120.0
_WORTH_SLOWING = 0.06
"""In needless returns. It is more than the harm of a failsafe that changes nothing."""


def health_now(airfield: Airfield, aircraft: Aircraft) -> Health:
    known = aircraft.battery
    return known.health.later(airfield.events.clock() - known.learnt_s, airfield.conditions.celsius)


def endurance_for(airfield: Airfield, aircraft: Aircraft, job: Job, volts: float) -> Endurance:
    weather, health = airfield.conditions.as_measured(job.flight), health_now(airfield, aircraft)
    budget = budget_for(job.sortie.items, job.sortie.uav, weather, airfield.flat)
    return Endurance(aircraft.uav, weather.reserve, budget, health, aircraft.battery.draw, volts)


def choose_failsafes(airfield: Airfield, aircraft: Aircraft, job: Job, volts: float) -> Failsafes:
    sortie = job.sortie
    performance = Performance(sortie.uav, job.flight, sortie.items[0].alt_m)
    too_high_m = aircraft.terrain_too_high_m if airfield.site.terrain else None
    landing_wh = emergency_landing_wh(
        sortie.track, performance, airfield.terrain, airfield.flat, too_high_m
    )
    endurance = endurance_for(airfield, aircraft, job, volts)
    return endurance.failsafes(landing_wh, clears_unaided=aircraft.clears_unaided)


def at_safest_speed(airfield: Airfield, aircraft: Aircraft, job: Job) -> Sortie:
    """A weak battery sags so much in a head wind that its failsafes would take it for empty."""

    def harm(sortie: Sortie) -> float:
        full_v = resting_volts(aircraft.uav, 1)
        return choose_failsafes(airfield, aircraft, replace(job, sortie=sortie), full_v).harm

    flight, best, least = job.flight, job.sortie, harm(job.sortie)
    open_s = open_for_s(flight.hours, flight.timezone, airfield.events.clock())
    left_s = open_s - max(job.not_before_s - now_s(), flight.turnaround_s) - _PREFLIGHT_S
    for sortie in slower(job.sortie, job.flight, airfield.flat):
        if least < _WORTH_SLOWING or sortie.track.duration_s * (1 + DRIFT) > left_s:
            break
        if (own := harm(sortie)) < least - _WORTH_SLOWING and not sortie_fault(
            sortie, airfield.site, job.flight, airfield.terrain
        ):
            best, least = sortie, own
    if best is not job.sortie:
        longer_s = best.track.duration_s - job.sortie.track.duration_s
        aircraft.tell(Level.INFO, f"will fly slowly to spare its battery, {longer_s:.0f} s longer.")
    return best
