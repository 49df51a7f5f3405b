"""Makes an aircraft ready for one sortie, and proves that it is."""

import asyncio
import contextlib
import math

import shapely

from skymule.controller.autopilot import commands, parameters, transfers
from skymule.controller.autopilot.battery_failsafes import write_failsafes
from skymule.controller.autopilot.fence import ensure_fence
from skymule.controller.autopilot.terrain_server import load_terrain_under
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import preflight, real_or_simulated, upkeep
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.battery_choices import choose_failsafes
from skymule.controller.flight.preflight import Problem
from skymule.controller.jobs import Job
from skymule.controller.phase import Phase
from skymule.controller.stops import NO_RTK, PREFLIGHT, SENSOR, SETUP, Stop, StoppedError
from skymule.energy.failsafes import Failsafes
from skymule.errors import OperationError
from skymule.mavlink.items import ListType, first_difference
from skymule.mavlink.modes import Mode
from skymule.mission.model.altimetry import pad_error_m

PATIENCE_S = 180.0
"""How long a problem that may pass, such as a missing GPS fix or a dead link, is waited out."""
_FORESIGHT_S = 60.0
_PREARM_SETTLES_S = 60.0
_REBOOTS = 3
_REWRITES = 3
_ZONES_ONLY = 4


class CalledOffError(Exception):
    """The job is not to be flown as it was planned. Its work is planned again."""


class Preparation:
    def __init__(self, airfield: Airfield, aircraft: Aircraft, job: Job) -> None:
        self._airfield, self._aircraft, self._sortie = airfield, aircraft, job.sortie
        self._job = job
        clusters = (visit.cluster for visit in job.sortie.visits)
        self._allowed_m = pad_error_m(job.flight, clusters)
        self._boots = self._reboots = self._rewrites = 0
        self._has_tried_a_reboot, self._refuses_since_s = False, math.inf
        self.failsafes: Failsafes | None = None

    async def run(self) -> None:
        """Until preflight passes, with the mission, the fence and the failsafes on board."""
        aircraft, airfield, deadline_s = self._aircraft, self._airfield, now_s() + PATIENCE_S
        while not aircraft.is_called_off:
            self._boots, reboots = aircraft.vehicle.boots, self._reboots
            energy_wh = self._sortie.track.energy_wh
            read_before = parameters.last_read(aircraft.vehicle)
            try:
                problems = await preflight.check(
                    aircraft, airfield.site, airfield.terrain, energy_wh
                )
                was_read = parameters.last_read(aircraft.vehicle) is not read_before
                if was_read and (misplaced := real_or_simulated.objection(airfield, aircraft)):
                    problems = [Problem(misplaced, lasting=True)]
                if await self._switch_fence(problems):
                    continue
                problems = problems or await self._set_up()
            except OperationError as error:
                problems = [Problem(str(error), isinstance(error, transfers.RejectedError))]
            if aircraft.is_called_off:
                break
            if not problems:
                return
            if self._reboots != reboots:
                deadline_s = now_s() + PATIENCE_S
            lasting = [problem for problem in problems if problem.lasting]
            if lasting or now_s() > deadline_s:
                raise StoppedError(
                    SETUP if lasting else self._stop(), _worded(*lasting or problems)
                )
            aircraft.enter(Phase.PREPARING, problems[0].text)
            await asyncio.sleep(3)
        raise CalledOffError

    def _stop(self) -> Stop:
        """For a problem that has not passed."""
        vehicle = self._aircraft.vehicle
        if self._has_tried_a_reboot and vehicle.has_a_failed_sensor:
            return SENSOR
        lacks_rtk = self._job.flight.require_rtk and not vehicle.has_rtk_fix
        return NO_RTK if lacks_rtk else PREFLIGHT

    async def reboot_once(self, why: str) -> None:
        """A boot calibrates the gyros anew, and makes room on the log card."""
        if not self._has_tried_a_reboot:
            self._reboots += await upkeep.reboot(self._aircraft, why)
            self._has_tried_a_reboot = True

    async def is_still_aboard(self) -> bool:
        """Nothing tells for certain of another station's upload, so this is read again last."""
        aircraft = self._aircraft
        try:
            for kind, items in (
                (ListType.FENCE, self._airfield.fence),
                (ListType.MISSION, self._sortie.items),
            ):
                aboard = await transfers.download(aircraft.vehicle, kind)
                if difference := first_difference(items, aboard, kind):
                    break
        except OperationError:
            return False
        if difference and aircraft.vehicle.boots == self._boots:
            self._rewrites += 1
            text = f"had its {kind.name.lower()} changed by another ground station: {difference}"
            if self._rewrites == _REWRITES:
                raise OperationError(f"it has again {text}")
            aircraft.tell(Level.WARNING, f"{text}. It is uploaded again.")
        return not difference

    def still_holds(self) -> bool:
        aircraft, airfield, vehicle = self._aircraft, self._airfield, self._aircraft.vehicle
        same = vehicle.boots == self._boots and vehicle.is_fresh() and not aircraft.twins
        same = same and vehicle.seq <= 1 and vehicle.mode == Mode.GUIDED
        return same and not (
            preflight.standing(aircraft, airfield.site)
            or self.height_problems()
            or real_or_simulated.objection(airfield, aircraft)
        )

    def height_problems(self) -> list[Problem]:
        return preflight.height(self._aircraft, self._airfield.terrain, self._allowed_m)

    async def _switch_fence(self, problems: list[Problem]) -> bool:
        """A site can gain its first zone, or lose its last, while `check --fix` cannot be run.

        A fence of any other kind than zones is somebody's own, and is never switched off.
        """
        aircraft, has_zones = self._aircraft, bool(self._airfield.fence)
        findings = (problem.parameter for problem in problems if _is_about_the_fence(problem))
        wanted = {found.name: found.wanted for found in findings if found}
        if wanted.get("FENCE_ENABLE") is None or aircraft.vehicle.armed:
            return False
        kind = await commands.read_parameters(aircraft.vehicle, [("FENCE_TYPE",)])
        if not has_zones and kind.get("FENCE_TYPE") != _ZONES_ONLY:
            return False
        for name in sorted(wanted, key=lambda name: name == "FENCE_ENABLE"):
            if (value := wanted[name]) is not None:
                await commands.set_parameter(aircraft.vehicle, name, value)
        bounds = "operating area" if self._airfield.site.operating_area else "zones"
        state = f"on, for the site's {bounds}" if has_zones else "off, since the site has no zones"
        aircraft.tell(Level.INFO, f"has had its fence switched {state}.")
        return True

    async def _set_up(self) -> list[Problem]:
        aircraft, airfield, vehicle = self._aircraft, self._airfield, self._aircraft.vehicle
        # In AUTO a mission runs even while disarmed, so AUTO is left before the upload.
        await commands.set_mode(vehicle, Mode.GUIDED)
        zeroed_s = await upkeep.zero_barometer(aircraft)
        await aircraft.charger.switch_off(15)
        aircraft.terrain_too_high_m = await self._load_terrain()
        await self._set_failsafes()
        await ensure_fence(vehicle, airfield.fence)
        await transfers.upload(vehicle, self._sortie.items)
        await commands.go_to_item(vehicle, 1)
        # The pre-arm checks depend on the mode, and their verdict takes a moment.
        await asyncio.sleep(2)
        await parameters.read_speedup(vehicle)
        ground_m = preflight.pad_ground_m(aircraft, airfield.terrain)
        if await upkeep.height_settles(aircraft, zeroed_s, ground_m, self._allowed_m):
            return await self._prearm()
        problems = self.height_problems()
        # What a zero leaves is the error of the GPS at the last boot.
        if problems and self._reboots < _REBOOTS and vehicle.boots == self._boots:
            self._reboots += await upkeep.reboot(
                aircraft, "its height is off, and only a boot resets it"
            )
        return problems or [Problem("its height was not heard after the barometer was zeroed")]

    async def _prearm(self) -> list[Problem]:
        problems = await preflight.prearm(self._aircraft)
        self._refuses_since_s = min(self._refuses_since_s, now_s()) if problems else math.inf
        if now_s() - self._refuses_since_s > _PREARM_SETTLES_S:
            await self.reboot_once(problems[0].text)
        return problems

    async def _load_terrain(self) -> float | None:
        """With it, an emergency landing below the pad's height takes far less energy."""
        airfield, vehicle = self._airfield, self._aircraft.vehicle
        spacing_m = int(parameters.last_read(vehicle).get("TERRAIN_SPACING", 0))
        if not airfield.site.terrain or spacing_m <= 0:
            return None
        course = shapely.LineString(self._sortie.track.points[:, :2]).simplify(1)
        points = shapely.get_coordinates(course.segmentize(spacing_m / 2))
        lats, lons = airfield.flat.to_degrees(points)
        too_high_m = await load_terrain_under(vehicle, airfield.terrain, spacing_m, lats, lons)
        if too_high_m is None and self._aircraft.terrain_too_high_m is not None:
            text = "has no terrain data for its route, so it keeps more for an emergency landing"
            self._aircraft.tell(Level.WARNING, f"{text}. See TERRAIN_ENABLE and its card.")
        return too_high_m

    async def _set_failsafes(self) -> None:
        aircraft, volts = self._aircraft, self._aircraft.vehicle.volts
        self.failsafes = choose_failsafes(self._airfield, aircraft, self._job, volts)
        by_count = await write_failsafes(aircraft.vehicle, self.failsafes)
        if aircraft.has_count_failsafes and not by_count:
            aircraft.tell(
                Level.WARNING,
                "flies with its battery failsafes by voltage alone: its monitor's count of mAh "
                "could not be reset.",
            )
        aircraft.has_count_failsafes = by_count


async def foreseen_refusal(airfield: Airfield, aircraft: Aircraft) -> str | None:
    """What no waiting will cure, for an operator who is yet to approve. It changes nothing."""
    if aircraft.job:
        return None
    problems, read_before = list[Problem](), parameters.last_read(aircraft.vehicle)
    with contextlib.suppress(OperationError, TimeoutError):
        async with asyncio.timeout(_FORESIGHT_S):
            problems = await preflight.check(aircraft, airfield.site, airfield.terrain)
    switches = any(each.parameter and each.parameter.name == "FENCE_ENABLE" for each in problems)
    if lasting := [p for p in problems if p.lasting and not (switches and _is_about_the_fence(p))]:
        return f"will not launch as it is: {_worded(*lasting)}"
    read_now = parameters.last_read(aircraft.vehicle)
    if not read_now or read_now is read_before:
        return "could not be checked yet. It will be, before it launches"
    return None


def _is_about_the_fence(problem: Problem) -> bool:
    return problem.parameter is not None and problem.parameter.name.startswith("FENCE_")


def _worded(first: Problem, *others: Problem) -> str:
    more = f" ({len(others)} more problems)" if others else ""
    mendable = first.parameter and first.parameter.wanted is not None
    remedy = '. Run "skymule check SITE --fix"' if mendable else ""
    return f"{first.text}{more}{remedy}"
