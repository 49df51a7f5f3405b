"""What one aircraft can do for one cluster: how many visits it needs, or why it cannot go."""

import math
from dataclasses import dataclass
from functools import cached_property

from skymule.energy.performance import Cost, Performance
from skymule.mission import waypoints
from skymule.mission.allocation.hops import Hop, Hops, Pricing
from skymule.mission.model.failsafe import MAX_SEARCH
from skymule.mission.model.stays import stay_s, work_s
from skymule.mission.routing.routes import NoRoute
from skymule.site.model import Cluster, Uav
from skymule.site.rounding import shown_apart

MAX_VISITS = 50
"""Per cluster and round."""
_DOUBT = 1.5
"""A round trip seldom takes so many times its estimate."""
_SECONDS_PER_ITEM = 5
"""Of flight. Even rough ground needs fewer waypoints than that."""
_ROUNDING = 0.999
"""Mission items round positions and heights, which may cost a little of the budget."""


def out_of_range(uav: Uav, trip_wh: float, budget_wh: float) -> str:
    takes, has = shown_apart(trip_wh, budget_wh)
    return (
        f"out of range: the round trip takes {takes} Wh, and {uav.name} has {has} Wh above its "
        "reserve"
    )


@dataclass(frozen=True)
class Aircraft:
    """One aircraft with its pad's stop and its tables. It is free after `ready_s`."""

    pad: int
    performance: Performance
    hops: Hops
    ready_s: float = 0.0

    @cached_property
    def budget_wh(self) -> float:
        """In the prices of its tables."""
        return self.performance.budget_wh * _ROUNDING / (1 + self.hops.error_for(self.performance))

    @cached_property
    def pricing(self) -> Pricing:
        return Pricing(self.hops.router, self.performance)

    @property
    def most_items(self) -> int:
        """For hops and visits, once the items that every mission has are counted."""
        capacity = min(self.performance.uav.mission_items, MAX_SEARCH)
        return capacity - waypoints.FIXED_ITEMS

    def visit(self, cluster: Cluster, parts: int) -> Cost:
        return self.pricing.visit(cluster, stay_s(self.performance.uav, cluster, parts))

    def estimated_visits(self, cluster: Cluster) -> float:
        """Infinite where the cluster seems out of reach. Exact once `visits_needed` was asked."""
        return self._visits(cluster, self.travel_wh(cluster))

    def surely_serves(self, cluster: Cluster) -> bool:
        """Whether one visit seems enough by so wide a margin that it need not be routed yet."""
        router = self.hops.router
        stop = router.stop_of[cluster.name]
        travel_s = self.hops.time_s[self.pad][stop] + self.hops.time_s[stop][self.pad]
        return (
            self._visits(cluster, self.travel_wh(cluster) * _DOUBT) == 1
            and travel_s / _SECONDS_PER_ITEM + waypoints.ITEMS_PER_VISIT < self.most_items
            and router.seems_open(self.pad, stop)
        )

    def visits_needed(self, cluster: Cluster) -> int | NoRoute:
        stop, uav = self.hops.router.stop_of[cluster.name], self.performance.uav
        for hop in (self.hops.hop(self.pad, stop), self.hops.hop(stop, self.pad)):
            if not isinstance(hop, Hop):
                return hop
        items = self.hops.items[self.pad][stop] + self.hops.items[stop][self.pad]
        if items + waypoints.ITEMS_PER_VISIT > self.most_items:
            return NoRoute(
                f"its mission needs more items than the {uav.mission_items} that {uav.name} stores"
            )
        travel_wh = self.travel_wh(cluster)
        visits = self._visits(cluster, travel_wh)
        if visits <= MAX_VISITS:
            return int(visits)
        least_wh = travel_wh + self.pricing.visit(cluster, 0).energy_wh
        if least_wh < self.budget_wh:
            return NoRoute(f"{uav.name} would need more than {MAX_VISITS} visits to serve it")
        return NoRoute(out_of_range(uav, least_wh, self.budget_wh))

    def travel_wh(self, cluster: Cluster) -> float:
        stop = self.hops.router.stop_of[cluster.name]
        return float(self.hops.energy_wh[self.pad][stop] + self.hops.energy_wh[stop][self.pad])

    def _visits(self, cluster: Cluster, travel_wh: float) -> float:
        arriving_wh = self.pricing.visit(cluster, 0).energy_wh
        wh_per_s = self.pricing.visit(cluster, 1).energy_wh - arriving_wh
        longest_s = (self.budget_wh - travel_wh - arriving_wh) / wh_per_s
        useful_s = longest_s - 2  # a stay is rounded up, and has a second to spare
        if not useful_s > 0:
            return math.inf
        return max(1, math.ceil(work_s(self.performance.uav, cluster) / useful_s))
