"""One sortie, from pad to pad."""

import asyncio
import contextlib

from skymule.controller.autopilot import commands, parameters
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import real_or_simulated
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import NOT_YET_DUE, Airfield
from skymule.controller.flight.battery_choices import at_safest_speed
from skymule.controller.flight.debriefing import brief
from skymule.controller.flight.pad import close_pad, open_pad
from skymule.controller.flight.preflight import has_enough
from skymule.controller.flight.preparation import CalledOffError, Preparation
from skymule.controller.flight.recharge import recharge
from skymule.controller.flight.underway import Underway
from skymule.controller.flight.watch import Watch
from skymule.controller.jobs import Ending, Job, Launch
from skymule.controller.phase import Outcome, Phase
from skymule.controller.sky.airspace import Progress
from skymule.controller.stops import AT_LAUNCH, StoppedError
from skymule.energy.chemistry import charge_share, is_nearly_full
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mission.prediction.separation import LAUNCH_SLACK_S

_STALE_AFTER_S = 20.0
"""A launch held for longer than this beyond its turnaround is checked and read back again."""
_RECHARGE_AFTER_S = 600.0
"""The monitor of an aircraft that waits goes on counting what its autopilot draws."""
_START_PATIENCE_S = LAUNCH_SLACK_S - 2
_SPARE_SHARE = 0.02
_FALSE_STARTS = 3
_UNDONE = 8
_REWRITTEN = "another ground station keeps writing its mission or fence"


class NotFullError(CalledOffError):
    """The pad has not filled the battery, and the job was planned for more than `usable_wh`."""

    def __init__(self, usable_wh: float) -> None:
        self.usable_wh = usable_wh


class _ObjectionError(Exception):
    """Between arming and starting, something has come to stand against the launch."""


async def fly(airfield: Airfield, aircraft: Aircraft, job: Job) -> Ending:
    """Recharge, check, upload, wait for a clear sky, launch, and watch until it is over.

    Raises `CalledOffError` if the job is not to be flown after all.
    """
    job.sortie = at_safest_speed(airfield, aircraft, job)
    preparation, false_starts = Preparation(airfield, aircraft, job), 0
    while True:
        try:
            writes = await _get_ready(airfield, aircraft, job, preparation)
            # Nothing is awaited between the last look at the sky and the claim on it.
            if (underway := _claim(airfield, aircraft, job, preparation)) is None:
                continue
        except StoppedError as error:
            return Ending(job, Outcome.NOT_LAUNCHED, str(error), stop=error.stop)
        except OperationError as error:
            return Ending(job, Outcome.NOT_LAUNCHED, str(error))
        trouble = None
        try:
            await _launch(underway, preparation, writes)
        except _ObjectionError:
            false_starts -= 1  # it is not the aircraft's fault
        except OperationError as error:
            trouble = error
        ending = await _watch(underway)  # only the watch can tell whether it flies anyway
        false_starts += 1
        if ending.outcome is not Outcome.NOT_LAUNCHED:
            return ending
        if false_starts == _FALSE_STARTS:
            return Ending(job, Outcome.NOT_LAUNCHED, str(trouble or ending.reason))
        if isinstance(trouble, commands.RefusedError):
            with contextlib.suppress(OperationError):
                await preparation.reboot_once(str(trouble))


async def resume(airfield: Airfield, aircraft: Aircraft, launch: Launch) -> Ending:
    """Take over a sortie that an earlier run of the controller launched."""
    launched_s = now_s() - (airfield.events.clock() - launch.unix_s)
    aircraft.vehicle.top_speedup = launch.top_speedup
    # Until it is heard, nothing says that it kept to its times.
    progress = Progress(launch.job.sortie.track, launched_s, on_schedule=False)
    progress.on_route = not launch.taken_over
    return await _watch(Underway(airfield, aircraft, launch, progress))


async def _get_ready(
    airfield: Airfield, aircraft: Aircraft, job: Job, preparation: Preparation
) -> int:
    """Returns how many signs of another station's writes there were before the last read-back."""
    site, vehicle, energy_wh = airfield.site, aircraft.vehicle, job.sortie.track.energy_wh
    with contextlib.suppress(OperationError):  # preflight says what follows from it
        await recharge(aircraft, site, energy_wh)
    if aircraft.is_called_off:
        raise CalledOffError
    uav, reserve, turnaround_s = aircraft.uav, site.flight.reserve, site.flight.turnaround_s
    if is_nearly_full(uav, vehicle.volts) and not has_enough(aircraft, site, energy_wh):
        spare = charge_share(uav, vehicle.volts) - reserve - _SPARE_SHARE
        if 0 < (usable_wh := uav.battery_wh * spare / (1 - reserve)) < job.sortie.uav.battery_wh:
            raise NotFullError(usable_wh)
    undone, recharged_s = 0, now_s()
    while undone < _UNDONE:
        if airfield.reason_to_wait(aircraft, job, turnaround_s):
            await close_pad(airfield, aircraft)
        await _wait_for_turn(airfield, aircraft, job, within_s=turnaround_s)
        if now_s() - recharged_s > _RECHARGE_AFTER_S:
            with contextlib.suppress(OperationError):
                await recharge(aircraft, site, energy_wh)
            recharged_s = now_s()
        aircraft.enter(Phase.PREPARING)
        if not await open_pad(airfield, aircraft):
            continue
        await preparation.run()
        assert preparation.failsafes
        await brief(airfield, aircraft, job, preparation.failsafes)
        stale_s = now_s() + turnaround_s + _STALE_AFTER_S
        with contextlib.suppress(TimeoutError):
            while True:  # the sky may close again while the mission is read back
                async with asyncio.timeout_at(stale_s):
                    await _wait_for_turn(airfield, aircraft, job, within_s=0)
                writes = vehicle.foreign_writes
                aboard = await preparation.is_still_aboard()
                if not (aboard and preparation.still_holds() and vehicle.foreign_writes == writes):
                    break
                if not (aircraft.is_called_off or airfield.reason_to_wait(aircraft, job, 0)):
                    return writes
            undone += 1
    raise OperationError(f"it passed preflight {_UNDONE} times, and had changed by each launch")


async def _wait_for_turn(airfield: Airfield, aircraft: Aircraft, job: Job, within_s: float) -> None:
    wind = airfield.wind
    while not aircraft.is_called_off:
        if wind.outgrew(job.flight) and not airfield.conditions.reason_not_to_fly():
            break
        if (reason := airfield.reason_to_wait(aircraft, job, within_s)) is None:
            return
        if reason not in (aircraft.detail, NOT_YET_DUE):
            aircraft.tell(Level.INFO, f"is held: {reason}.")
        aircraft.enter(Phase.WAITING, reason)
        await parameters.ask_if_simulated(aircraft.vehicle)
        await asyncio.sleep(1)
    raise CalledOffError


def _claim(
    airfield: Airfield, aircraft: Aircraft, job: Job, preparation: Preparation
) -> Underway | None:
    """Store the launch, unless an order has been stored first."""
    vehicle, record = aircraft.vehicle, airfield.record
    counters = vehicle.volts, aircraft.counter_wh or 0.0, vehicle.uptime_s
    launch = Launch(job, aircraft.uav, airfield.events.clock(), *counters, preparation.failsafes)
    launch.top_speedup = vehicle.top_speedup
    if not record.sorties.launching(
        launch,
        airfield.site,
        job.round,
        lambda: record.standing.held or aircraft.is_called_off,
    ):
        return None
    job.launched = True
    real_or_simulated.note_launch(airfield, aircraft, launch)
    return Underway(airfield, aircraft, launch, Progress(job.sortie.track, now_s()))


async def _launch(underway: Underway, preparation: Preparation, writes: int) -> None:
    airfield, aircraft, job = underway.airfield, underway.aircraft, underway.launch.job

    def look_again() -> None:
        """Arming takes time, and so does a repeat. Anything may have changed meanwhile."""
        if aircraft.is_called_off or airfield.reason_to_wait(aircraft, job, within_s=0):
            raise _ObjectionError
        if underway.orders.ordered:  # a pause
            raise _ObjectionError
        if aircraft.vehicle.foreign_writes != writes:
            raise OperationError(_REWRITTEN)

    claimed_s, position = now_s(), mav.MAVLink_global_position_int_message
    await commands.arm(aircraft.vehicle, _START_PATIENCE_S, look_again)
    # The height that was checked last may be seconds old.
    await aircraft.vehicle.until(lambda: aircraft.vehicle.heard_s(position) > claimed_s, 3)
    if problems := preparation.height_problems():
        raise OperationError(problems[0].text)
    underway.progress.seen_s = now_s()
    await commands.start_mission(aircraft.vehicle, _START_PATIENCE_S, look_again)
    for stop in AT_LAUNCH:
        aircraft.clear_alarm(stop.topic)
    minutes = job.sortie.track.duration_s / 60
    aircraft.tell(Level.INFO, f"launched for {', '.join(job.sortie.clusters)} ({minutes:.0f} min).")
    aircraft.enter(Phase.OUTBOUND, job.sortie.clusters[0])


async def _watch(underway: Underway) -> Ending:
    airfield, aircraft, launch = underway.airfield, underway.aircraft, underway.launch
    ending = await Watch(underway).run()
    del airfield.airspace.flights[launch.uav.name], airfield.launches[launch.uav.name]
    launch.job.launched = ending.outcome is not Outcome.NOT_LAUNCHED
    aircraft.left_wh = aircraft.home_wh = None
    aircraft.spent_wh, aircraft.landed_s = aircraft.spent_wh + ending.used_wh, now_s()
    with airfield.record.together():
        underway.battery.learn_from(ending)
        airfield.record.sorties.ended(launch, ending)
    return ending
