"""The aircraft as whoever plans for them sees them: who is fit, and when to plan anew."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from skymule.controller.dispatch.crews import Crews
from skymule.controller.dispatch.ledger import tell_of_stuck_orders
from skymule.controller.dispatch.roll_call import call_the_roll
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.recharge import watch_the_pads
from skymule.errors import OperationError
from skymule.mission.plan import Plan
from skymule.site.model import Cluster, Site, Uav

WhilePlanning = Callable[[], contextlib.AbstractContextManager[None]]
"""Entered by the thread that plans, to show its progress."""
_Result = TypeVar("_Result")


class DeclinedError(OperationError):
    pass


class Fleet:
    """`approve` is shown the plans up to the first with a sortie, and must return true for it."""

    def __init__(
        self,
        airfield: Airfield,
        approve: Callable[[Plan], Awaitable[bool]],
        clusters_now: Callable[[], Sequence[Cluster]],
        while_planning: WhilePlanning,
    ) -> None:
        self._while_planning = while_planning
        self.airfield, self.clusters_now, self._record = airfield, clusters_now, airfield.record
        self.on_plan: list[Callable[[Plan], None]] = []
        self._changed = asyncio.Event()
        self.crews = Crews(airfield, self._changed.set)
        self.on_new_hope: list[Callable[[bool], None]] = []
        """Called when one more aircraft is fit, or with true when another site is in force."""
        self._approve, self._approved = approve, False
        self.is_proposing = False
        """Whether a plan has been shown, and is neither approved nor declined yet."""
        self._site, self._orders = airfield.site, self._order_state()
        self._fit: set[str] = set()
        airfield.each_second += [
            partial(call_the_roll, airfield),
            partial(tell_of_stuck_orders, airfield),
            partial(watch_the_pads, airfield),
            self.crews.resume_those_found,
            self._record.calls.look,
            self.notice,
        ]
        airfield.on_change.append(self.notice)

    def fit_uavs(self) -> list[Uav]:
        """One that flies under an earlier site gets work once it is back."""
        aircraft, standing = self.airfield.aircraft, self._record.standing
        return [
            uav
            for uav in self.airfield.site.uavs
            if uav.name in aircraft and aircraft[uav.name].uav == uav and standing.is_fit(uav.name)
        ]

    async def work_out(self, planning: Callable[[], _Result]) -> _Result:
        """In another thread, so that the aircraft stay supervised."""

        def shown() -> _Result:
            with self._while_planning():
                return planning()

        return await asyncio.get_running_loop().run_in_executor(None, shown)

    async def may_fly(self, plan: Plan, site: Site) -> bool:
        """Show a plan, and have the first one approved. False if the site has changed meanwhile."""
        for listener in self.on_plan:
            listener(plan)
        self.is_proposing = not self._approved
        try:
            if self.is_proposing and not await self._approve(plan):
                raise DeclinedError("the plan was not approved, so nothing was launched.")
        finally:
            self.is_proposing = False
        self._approved |= bool(plan.sorties) and site is self.airfield.site
        return site is self.airfield.site

    async def wait_for_change(self, longest_s: float | None = None) -> bool:
        """Of the orders, the site, a job, or who is fit to fly. Returns whether there was one."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(longest_s):
                await self._changed.wait()
        changed = self._changed.is_set()
        self._changed.clear()
        return changed

    def forget_changes(self) -> None:
        self._changed.clear()

    def notice(self) -> None:
        """Each job looks at the orders by itself before its launch. This is about planning anew."""
        fit, orders, site = self.fit_names(), self._order_state(), self.airfield.site
        if site is not self._site:
            self.crews.withdraw(in_hand_too=True)
            self._record.aircraft.unbench_all()
        elif fit - self._fit:
            self.crews.withdraw(in_hand_too=False)
        for listener in self.on_new_hope if site is not self._site or fit - self._fit else ():
            listener(site is not self._site)
        if site is not self._site or (fit, orders) != (self._fit, self._orders):
            self._site, self._fit, self._orders = site, fit, orders
            self._changed.set()

    def fit_names(self) -> set[str]:
        return {uav.name for uav in self.fit_uavs()}

    def _order_state(self) -> tuple[object, ...]:
        standing = self._record.standing
        return standing.held, standing.skipped, [order.id for order in standing.sent]
