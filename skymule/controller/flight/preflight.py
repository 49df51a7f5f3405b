"""Everything that must be true of an aircraft before it is armed."""

import asyncio
import math
from dataclasses import dataclass

from skymule.controller.autopilot import commands, parameters
from skymule.controller.autopilot.exchange import NoAnswerError
from skymule.controller.autopilot.parameters import figures, simulated
from skymule.controller.autopilot.streams import INTERVALS_S
from skymule.controller.autopilot.vehicle import MIN_SATELLITES
from skymule.controller.flight.aircraft import Aircraft
from skymule.energy.chemistry import charge_share, is_full
from skymule.importing.heard import how_to_start_at
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.modes import MULTIROTORS
from skymule.site.model import Site
from skymule.site.rounding import shown_apart
from skymule.site.terrain import Terrain, ground_m

OLDEST_FIRMWARE = (4, 6, 0)
"""Return paths came with ArduCopter 4.6."""
MAX_ALTITUDE_ERROR_M = 10.0
_TELEMETRY_S = 15.0
_STARTED_ELSEWHERE_M = 1000


@dataclass(frozen=True)
class Problem:
    """`lasting` is false where waiting may cure it, as with a GPS that is still searching."""

    text: str
    lasting: bool = False
    parameter: parameters.Finding | None = None


async def check(
    aircraft: Aircraft, site: Site, terrain: Terrain, energy_wh: float = 0.0
) -> list[Problem]:
    """What forbids a sortie that takes `energy_wh`. Changes nothing on the aircraft.

    `prearm` comes apart from this, because it depends on the mode and the fence.
    """
    vehicle = aircraft.vehicle
    kinds: list[type[Message]] = [mav.MAVLink_heartbeat_message, *INTERVALS_S]
    complete = await vehicle.until(lambda: vehicle.is_fresh(*kinds), _TELEMETRY_S)
    if not vehicle.is_fresh(mav.MAVLink_heartbeat_message):
        return [Problem(aircraft.silence())]
    try:
        if problem := await _firmware(aircraft):
            return [problem]
        rules = parameters.rules_for(site, aircraft.uav)
        values = await parameters.read(vehicle, rules)
        findings = simulated.amend(parameters.judge(rules, values), vehicle, aircraft.uav, values)
        problems = [Problem(str(each), each.value is not None, each) for each in findings]
        to_give = figures.still_to_give(site, aircraft.uav, values)
        problems[:0] = (Problem(text, lasting=True) for text in to_give)
    except NoAnswerError as error:
        return [Problem(str(error))]
    if aircraft.twins:
        return [Problem(f"two aircraft use system id {aircraft.uav.system_id}. Give each its own")]
    if not complete:  # a parameter may be the cause, as with BATT_MONITOR = 0
        lacking = ", ".join(kind.msgname for kind in kinds if not vehicle.is_fresh(kind))
        return [*problems, Problem(f"it does not send {lacking}: {vehicle.why_unanswered()}")]
    elsewhere = _started_elsewhere(aircraft, terrain)
    problems += elsewhere or standing(aircraft, site) or _on_the_map(aircraft, terrain)
    return problems + _charge(aircraft, site, energy_wh)


def standing(aircraft: Aircraft, site: Site) -> list[Problem]:
    """Whether it stands, disarmed and sure of its position, on its own pad."""
    vehicle, pad = aircraft.vehicle, aircraft.uav.pad
    if vehicle.armed:
        return [Problem("it is armed already")]
    fix = vehicle.has_fix and vehicle.satellites >= MIN_SATELLITES
    if not fix or vehicle.position is None:
        return [Problem(f"its GPS has no good 3D fix ({vehicle.satellites} satellites)")]
    if site.flight.require_rtk and not vehicle.has_rtk_fix:
        remedy = "Corrections must reach it, from --corrections or --out"
        return [Problem(f"the site has require_rtk, and its GPS has no RTK fix. {remedy}")]
    if not vehicle.knows_position:  # until then it arms, but refuses AUTO
        return [Problem("its position estimate does not use the GPS yet")]
    if aircraft.off_pad_m > pad.radius_m:
        away, _ = shown_apart(aircraft.off_pad_m, pad.radius_m)
        return [Problem(f"it stands {away} m from its pad, at {aircraft.whereabouts}")]
    return []


def _started_elsewhere(aircraft: Aircraft, terrain: Terrain) -> list[Problem]:
    vehicle, away_m = aircraft.vehicle, aircraft.off_pad_m
    if vehicle.kind == "real" or vehicle.armed or not _STARTED_ELSEWHERE_M < away_m < math.inf:
        return []
    advice = how_to_start_at(vehicle.kind, aircraft.uav.pad, pad_ground_m(aircraft, terrain))
    where = f"it stands {away_m:.0f} m from its pad, at {aircraft.whereabouts}"
    return [Problem(f"{where}. {advice} (it is simulated)")]


def pad_ground_m(aircraft: Aircraft, terrain: Terrain) -> float:
    return ground_m(terrain, aircraft.uav.pad, f"the pad of {aircraft.uav.name}")


def height(aircraft: Aircraft, terrain: Terrain, allowed_m: float) -> list[Problem]:
    """For an aircraft whose barometer was zeroed on the pad."""
    position = aircraft.vehicle.position
    error_m = position.alt_amsl_m - pad_ground_m(aircraft, terrain) if position else math.inf
    if abs(error_m) <= allowed_m:
        return []
    off, allowed = shown_apart(abs(error_m), allowed_m, 1)
    return [
        Problem(
            f"with its barometer zeroed it believes itself {off} m {_side(error_m)}, and this "
            f"sortie's lowest height allows {allowed} m. Check the terrain or alt_m at the "
            "pad, or raise hover_m or approach_m"
        )
    ]


def _on_the_map(aircraft: Aircraft, terrain: Terrain) -> list[Problem]:
    """The barometer alone may be far off, since it is zeroed only for a launch."""
    vehicle, ground = aircraft.vehicle, pad_ground_m(aircraft, terrain)
    by_gps_m = vehicle.gps_alt_m - ground
    by_barometer_m = vehicle.position.alt_amsl_m - ground if vehicle.position else math.inf
    if min(abs(by_gps_m), abs(by_barometer_m)) <= MAX_ALTITUDE_ERROR_M:
        return []
    return [
        Problem(
            f"its GPS puts it {abs(by_gps_m):.1f} m {_side(by_gps_m)}, so every planned height "
            "would be off by as much. Check the terrain or alt_m"
        )
    ]


def _side(error_m: float) -> str:
    return f"{'above' if error_m > 0 else 'below'} the site's ground"


async def _firmware(aircraft: Aircraft) -> Problem | None:
    heartbeat = aircraft.vehicle.heartbeat
    ardupilot = heartbeat and heartbeat.autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    if not (heartbeat and ardupilot and heartbeat.type in MULTIROTORS):
        return Problem("it is not an ArduCopter multirotor", lasting=True)
    version = await commands.firmware_version(aircraft.vehicle)
    if version < OLDEST_FIRMWARE:
        runs = ".".join(map(str, version))
        return Problem(f"it runs ArduCopter {runs}, and return paths need 4.6", lasting=True)
    return None


async def prearm(aircraft: Aircraft) -> list[Problem]:
    """The firmware's own verdict, in its words."""
    vehicle = aircraft.vehicle
    # A reset can leave a failsafe latched and the checks passed. It would then never fire again.
    if vehicle.battery_failsafe and not vehicle.armed:
        return [Problem("its battery failsafe has fired. A launch clears that once it is charged")]
    if vehicle.prearm_passed or vehicle.armed:
        return []
    texts: list[str] = []
    vehicle.on_text.append(texts.append)
    try:
        vehicle.send(commands.order(vehicle, mav.MAV_CMD_RUN_PREARM_CHECKS))
        await asyncio.sleep(2)
    finally:
        vehicle.on_text.remove(texts.append)
    if vehicle.prearm_passed:
        return []
    reasons = dict.fromkeys(text for text in texts if text.startswith("PreArm"))
    return [Problem(f'it says "{text}"{parameters.prearm_remedy(text)}') for text in reasons] or [
        Problem("its pre-arm checks fail")
    ]


def has_enough(aircraft: Aircraft, site: Site, energy_wh: float) -> bool:
    uav, volts = aircraft.uav, aircraft.vehicle.volts
    spare_wh = (charge_share(uav, volts) - site.flight.reserve) * uav.battery_wh
    return is_full(uav, volts) or spare_wh >= energy_wh


def _charge(aircraft: Aircraft, site: Site, energy_wh: float) -> list[Problem]:
    uav, volts = aircraft.uav, aircraft.vehicle.volts
    if not uav.cell_empty_v - 0.3 <= volts / uav.battery_cells <= uav.cell_full_v + 0.15:
        cells = f"battery_cells = {uav.battery_cells}"
        return [Problem(f"its battery reads {volts:.1f} V, which does not fit {cells}")]
    if aircraft.counter_wh is None:
        return [Problem("its battery monitor counts neither energy nor charge. See BATT_MONITOR")]
    if not has_enough(aircraft, site, energy_wh):
        held_wh = charge_share(uav, volts) * uav.battery_wh
        needed_wh = energy_wh + site.flight.reserve * uav.battery_wh
        held, needed = shown_apart(held_wh, needed_wh)
        return [Problem(f"its battery holds about {held} Wh and must hold {needed}")]
    return []
