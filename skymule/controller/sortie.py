"""One sortie, from its order to the pad."""

import asyncio
import contextlib

from skymule.controller import commands, pad, preflight, transfers
from skymule.controller.airspace import Progress
from skymule.controller.base import NOT_YET_DUE, Base
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.orders import Ending, Launch, Order, Outcome
from skymule.controller.post import Phase, Post
from skymule.controller.watch import Watch
from skymule.errors import OperationError
from skymule.mavlink.items import ListType
from skymule.mavlink.modes import Mode
from skymule.mission.separation import LAUNCH_SLACK_S

PREFLIGHT_PATIENCE_S = 180.0
"""How long a problem that may pass, such as a missing GPS fix or a dead link, is waited out."""
_STALE_AFTER_S = 20.0
"""A launch held for longer than this beyond its turnaround is checked and read back again."""
_START_PATIENCE_S = LAUNCH_SLACK_S - 2
_FALSE_STARTS = 3


class _NotLaunchedError(Exception):
    pass


async def fly(base: Base, post: Post, order: Order) -> Ending:
    """Recharge, check, upload, wait for a clear sky, launch, and watch until it is over."""
    for _ in range(_FALSE_STARTS):
        try:
            await _get_ready(base, post, order)
            # Nothing is awaited between the last look at the sky and the claim on it.
            launch = base.journal.launching(order, post.vehicle.volts, post.vehicle.used_wh or 0.0)
        except (_NotLaunchedError, OperationError) as error:
            return Ending(order, Outcome.NOT_LAUNCHED, str(error))
        progress = base.airspace.flights[post.uav.name] = Progress(order.sortie.track, now_s())
        trouble = await _launch(base, post, order, progress)
        ending = await _watch(base, post, launch, progress)
        if ending.outcome is not Outcome.NOT_LAUNCHED:
            return ending
    return Ending(order, Outcome.NOT_LAUNCHED, trouble or ending.reason)


async def resume(base: Base, post: Post, launch: Launch) -> Ending:
    """Take over a sortie that an earlier run of the controller launched."""
    launched_s = now_s() - (base.events.clock() - launch.unix_s)
    # Until it is heard, nothing says that it kept to its times.
    progress = Progress(launch.order.sortie.track, launched_s, on_schedule=False)
    base.airspace.flights[post.uav.name] = progress
    post.recall_reason = launch.cut_short
    post.enter(Phase.OUTBOUND, "launched before this start")
    ending = await _watch(base, post, launch, progress)
    post.recall_reason = None
    return ending


async def _get_ready(base: Base, post: Post, order: Order) -> None:
    turnaround_s, vehicle = base.site.flight.turnaround_s, post.vehicle
    with contextlib.suppress(OperationError):  # preflight says what follows from it
        await pad.recharge(post, base.site, order.sortie.track.energy_wh)
    while True:
        await _wait_for_turn(base, post, order, within_s=turnaround_s)
        post.enter(Phase.PREPARING)
        boots = await _prepare(base, post, order)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(turnaround_s + _STALE_AFTER_S):
                await _wait_for_turn(base, post, order, within_s=0)
            unchanged = vehicle.boots == boots and vehicle.is_fresh() and not post.twins
            if unchanged and not preflight.standing(post, base.terrain):
                return


async def _wait_for_turn(base: Base, post: Post, order: Order, within_s: float) -> None:
    while not post.recall_reason:
        if (reason := base.reason_to_wait(post, order, within_s)) is None:
            return
        if reason not in (post.detail, NOT_YET_DUE):
            post.tell(Level.INFO, f"is held: {reason}.")
        post.enter(Phase.WAITING, reason)
        await asyncio.sleep(1)
    raise _NotLaunchedError(post.recall_reason)


async def _prepare(base: Base, post: Post, order: Order) -> int:
    """Pass preflight and prove the mission and fence. Returns the boot for which that holds."""
    vehicle, sortie, deadline_s = post.vehicle, order.sortie, now_s() + PREFLIGHT_PATIENCE_S
    while True:
        boots = vehicle.boots
        problems = await preflight.check(post, base.site, base.terrain, sortie.track.energy_wh)
        if not problems:
            try:
                # In AUTO a mission runs even while disarmed, so AUTO is left before the upload.
                await commands.set_mode(vehicle, Mode.GUIDED)
                await post.switch_charger_off(15)
                await transfers.ensure(vehicle, base.fence, ListType.FENCE)
                await transfers.upload(vehicle, sortie.items)
                await commands.go_to_item(vehicle, 1)
                # The pre-arm checks depend on the mode, and their verdict takes a moment.
                await asyncio.sleep(2)
                if not (problems := await preflight.prearm(post)):
                    return boots
            except OperationError as error:
                problems = [
                    preflight.Problem(str(error), isinstance(error, transfers.RejectedError))
                ]
        lasting = [problem for problem in problems if problem.lasting]
        if lasting or now_s() > deadline_s:
            first, *others = lasting or problems
            more = f" ({len(others)} more problems)" if others else ""
            mendable = first.parameter and first.parameter.wanted is not None
            remedy = '. Run "skymule check SITE --fix"' if mendable else ""
            raise _NotLaunchedError(f"{first.text}{more}{remedy}")
        post.enter(Phase.PREPARING, problems[0].text)
        await asyncio.sleep(3)


async def _launch(base: Base, post: Post, order: Order, progress: Progress) -> str | None:
    """Arm and start. Returns what went wrong; only the watch can tell whether it flies anyway."""
    vehicle = post.vehicle
    try:
        await commands.arm(vehicle, _START_PATIENCE_S)
        # Arming takes time, in which anything may have changed.
        if reason := post.recall_reason or base.reason_to_wait(post, order, within_s=0):
            return reason
        progress.seen_s = now_s()
        await commands.start_mission(vehicle, _START_PATIENCE_S)
    except OperationError as error:
        return str(error)
    minutes = order.sortie.track.duration_s / 60
    post.tell(Level.INFO, f"launched for {', '.join(order.sortie.clusters)} ({minutes:.0f} min).")
    post.enter(Phase.OUTBOUND, order.sortie.clusters[0])
    return None


async def _watch(base: Base, post: Post, launch: Launch, progress: Progress) -> Ending:
    ending = await Watch(base, post, launch, progress).run()
    del base.airspace.flights[post.uav.name]
    post.left_wh = post.home_wh = None
    if ending.outcome is not Outcome.NOT_LAUNCHED:  # a false start is tried again, unless recalled
        post.recall_reason = None
    post.spent_wh, post.landed_s = post.spent_wh + ending.used_wh, now_s()
    base.journal.ended(launch, ending)
    return ending
