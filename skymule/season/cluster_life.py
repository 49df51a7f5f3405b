"""One cluster through a season: it drains and gathers data, and visits undo that."""

import math

from skymule.site.model import Cluster, Uav
from skymule.telemetry.buffers import with_kept_data
from skymule.weather.limits import Window
from skymule.weather.series import HOUR_S


class ClusterLife:
    """It is flat while its weakest sensor is. Its buffer fills even then, as in a simulation."""

    def __init__(self, cluster: Cluster, start_s: float, end_s: float) -> None:
        self.cluster, self._since_s, self._end_s = cluster, start_s, end_s
        self._residual_j, self._data_kb = list(cluster.residual_j), cluster.data_kb
        self._kept_kb = 0.0
        """What the last visit took. Its sink frees that at the next."""
        self._as_left = with_kept_data(cluster, cluster.data_kb, 0)
        self.flat: list[Window] = []
        self.lost_kb = 0.0
        self.visits = 0
        self.charge = [(start_s, min(cluster.residual_j) / cluster.capacity_j)]
        """The weakest sensor's share over time. It is straight between these points."""

    @property
    def flat_hours(self) -> float:
        return sum(end_s - start_s for start_s, end_s in self.flat) / HOUR_S

    def at(self, unix_s: float) -> Cluster:
        """For a time within or before its last visit, as that leaves it."""
        cluster, passed_s = self._as_left, max(unix_s - self._since_s, 0)
        return cluster.with_state(
            [joules - cluster.drain_w * passed_s for joules in self._residual_j],
            cluster.data_kb + cluster.data_kb_per_h * passed_s / HOUR_S,
        )

    def visit(self, uav: Uav, arrive_s: float, stay_s: float) -> None:
        self.visits += 1
        self._live_until(arrive_s)
        self._kept_kb = 0.0
        self._live_until(arrive_s + stay_s, uav.charger_w, uav.download_kb_per_s)
        self._as_left = with_kept_data(self.cluster, self._data_kb, self._kept_kb)

    def finish(self) -> None:
        self._live_until(self._end_s)

    def _live_until(self, until_s: float, charger_w: float = 0, kb_per_s: float = 0) -> None:
        cluster, since_s, until_s = self.cluster, self._since_s, min(until_s, self._end_s)
        if (passed_s := until_s - since_s) <= 0:
            return
        # Each sensor gets a part of the charge in proportion to what it lacks.
        full_j = cluster.capacity_j
        lacking_j = [full_j - joules + cluster.drain_w * passed_s for joules in self._residual_j]
        unfilled = max(1 - charger_w * passed_s / sum(lacking_j), 0) if any(lacking_j) else 0
        residual_j = [full_j - joules * unfilled for joules in lacking_j]
        before_j, after_j = min(self._residual_j), min(residual_j)
        if after_j <= 0:
            self._is_flat(since_s + passed_s * before_j / ((before_j - after_j) or 1), until_s)
        self.charge.append((until_s, max(after_j, 0) / full_j))
        data_kb = self._data_kb + cluster.data_kb_per_h / HOUR_S * passed_s
        fitting_kb = min(data_kb, (cluster.buffer_kb or math.inf) - self._kept_kb)
        taken_kb = min(fitting_kb, kb_per_s * passed_s)
        self.lost_kb += data_kb - fitting_kb
        self._data_kb, self._kept_kb = fitting_kb - taken_kb, self._kept_kb + taken_kb
        self._residual_j, self._since_s = [max(joules, 0) for joules in residual_j], until_s

    def _is_flat(self, start_s: float, end_s: float) -> None:
        self.charge.append((start_s, 0))
        if self.flat and self.flat[-1].end_s == start_s:
            start_s = self.flat.pop().start_s
        if start_s < end_s:
            self.flat.append(Window(start_s, end_s))
