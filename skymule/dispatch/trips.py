"""A sortie in outline: its course, and how long it stays where.

Its times follow from the course and the stays, so the mission is written only when it is asked for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from skymule.dispatch.charts import Course
from skymule.dispatch.reach import LEAST_STAY_S
from skymule.dispatch.situation import Engagement
from skymule.errors import OperationError
from skymule.mission.model.stays import work_s
from skymule.mission.plan import Sortie, Visit
from skymule.mission.prediction.track import Track
from skymule.site.model import Cluster, Flight, Uav
from skymule.weather.series import HOUR_S

_MARGIN_S = 1
"""The charger is switched a moment after the wait begins."""


def wanted_stay_s(uav: Uav, cluster: Cluster, after_s: float) -> int:
    """To leave a cluster full and empty of data, for an aircraft that arrives so much later."""
    lacking_j = sum(
        cluster.capacity_j - max(joules - cluster.drain_w * after_s, 0)
        for joules in cluster.residual_j
    )
    data_kb = cluster.data_kb + cluster.data_kb_per_h * after_s / HOUR_S
    data_kb = min(data_kb, cluster.buffer_kb or data_kb)
    charging_w = max(uav.charger_w - cluster.drain_w * cluster.sensors, uav.charger_w / 2)
    kb_per_s = uav.download_kb_per_s
    kb_per_s = max(kb_per_s - cluster.data_kb_per_h / HOUR_S, kb_per_s / 2)
    return max(math.ceil(max(lacking_j / charging_w, data_kb / kb_per_s)) + _MARGIN_S, LEAST_STAY_S)


@dataclass(frozen=True, eq=False)
class Trip:
    course: Course
    battery_wh: float
    """That it counts on."""
    clusters: tuple[Cluster, ...]
    stays_s: tuple[int, ...]
    launch_s: float
    """The earliest Unix time: preflight comes first."""

    @property
    def uav(self) -> Uav:
        return self.course.pricing.performance.uav

    @property
    def flight(self) -> Flight:
        """The site's rules, with the wind that it is planned for."""
        return self.course.pricing.performance.flight

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(cluster.name for cluster in self.clusters)

    @property
    def duration_s(self) -> float:
        return self.course.bare_track.duration_s + sum(self._longer_s)

    @property
    def arrivals_s(self) -> list[float]:
        """From the launch to the start of each stay."""
        earlier_s = accumulate(self._longer_s, initial=0)
        stays = self.course.bare_track.stays
        return [stay.start_s + s for stay, s in zip(stays, earlier_s, strict=False)]

    @property
    def energy_wh(self) -> float:
        visit = self.course.pricing.visit
        return self.course.bare_track.energy_wh + sum(
            visit(cluster, stay_s).energy_wh - visit(cluster, Course.BARE_STAY_S).energy_wh
            for cluster, stay_s in zip(self.clusters, self.stays_s, strict=True)
        )

    @property
    def track(self) -> Track:
        """For keeping apart. With exclusive routes only its ground counts, and not its times."""
        return self.course.bare_track if self.flight.exclusive_routes else self._written.track

    @property
    def engagement(self) -> Engagement:
        landing_s = self.launch_s + self.duration_s
        return Engagement(self.uav.name, self.names, self.track, self.launch_s, landing_s)

    @cached_property
    def fault(self) -> str | None:
        """What the validator has against its mission."""
        return self.course.fault(self._written)

    @property
    def sortie(self) -> Sortie:
        """Written out and validated."""
        if self.fault:
            raise OperationError(f"the sortie is not safe to fly: {self.fault}.")
        return self._written

    @property
    def _longer_s(self) -> Sequence[int]:
        return [stay_s - Course.BARE_STAY_S for stay_s in self.stays_s]

    @cached_property
    def _written(self) -> Sortie:
        visits = tuple(
            Visit(cluster, min((stay_s - _MARGIN_S) / max(work_s(self.uav, cluster), 1e-9), 1))
            for cluster, stay_s in zip(self.clusters, self.stays_s, strict=True)
        )
        uav = self.uav.model_copy(update={"battery_wh": self.battery_wh})
        return replace(self.course.sortie(visits, self.stays_s), uav=uav)
