"""Which clusters are due, and in what order.

The clusters queue by the time at which they would go flat or overflow. One is due if the flying
time before that hardly covers the queue up to it. Without a forecast it is also due below
`launch_below`. With one it is due when a later chance is not sure enough: before a storm that is
early, and in a fine spell late.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from skymule.dispatch.chances import Chances
from skymule.dispatch.reach import Approach
from skymule.energy.performance import recharge_s
from skymule.mission.allocation.urgency import full_in_s, share_left, time_left_s
from skymule.mission.model.stays import work_s
from skymule.site.model import Cluster
from skymule.weather.series import DAY_S, HOUR_S

_LEAD_S = 3.0 * HOUR_S
"""Of flying time, to be in hand before a cluster runs out. Less for one that never lasts long."""
_NEARLY_FULL = 0.9
"""A fuller cluster is not due. Else one that never lasts long would be served without pause."""
_TOPPED_UP = 0.8
_SAFETY = 4.0
"""See `Chances.safety`. It is asked of a half-full cluster, and less of a fuller one."""
_TIDE_OVER_SAFETY = 3.0
_LONGEST_TIDE_OVER_S = 7 * DAY_S
"""Small charges cost more flying, so they are given only if the next visit is in sight."""
_WHOLE_SAFETY_FROM_S = 10 * DAY_S
"""A cluster that lasts less long when full could never have it, and is asked for its part."""
_UNKNOWN_LIFE_S = 7 * DAY_S
"""Gives a cluster without rates a place in the order."""
_HINDRANCE = 1.3
"""Aircraft wait for each other's routes."""


class Urgency(IntEnum):
    SENT = 0
    LATE = 1
    """It has run out, or will have before its turn."""
    PRESSING = 2
    """It gets what there is: a short window, or a distant aircraft."""
    DUE = 3
    NOT_DUE = 4


@dataclass
class Need:
    cluster: Cluster
    approach: Approach
    share_left: float
    left_s: float
    """Until it goes flat or overflows. Infinite if that is not known."""
    urgency: Urgency = Urgency.NOT_DUE
    part: float = 1.0
    """Of a whole visit. When many are late, each gets only enough to last until all are served."""
    spare_s: float = math.inf
    """The flying time that may pass before its sortie has to launch."""
    due_in_s: float = math.inf
    """It is worth looking at again after this long."""

    @classmethod
    def of(cls, cluster: Cluster, approach: Approach) -> "Need":
        return cls(cluster, approach, share_left(cluster), max(time_left_s(cluster), 0))

    @property
    def order(self) -> tuple[float, ...]:
        left_s = min(self.left_s, _share_without_a_rate(self.cluster) * _UNKNOWN_LIFE_S)
        return self.urgency is Urgency.NOT_DUE, left_s, self.approach.course.flying_s


def _serve_below(launch_below: float, chances: Chances, flyable_lately: float | None) -> float:
    """The share below which a cluster is due in any case.

    A forecast lowers it, though never to nothing, since estimates err. But where little has been
    flyable, more stands in the way than forecasts tell, such as a station that is often down.
    """
    if not chances.has_forecast:
        return launch_below
    lately = 1 if flyable_lately is None else flyable_lately
    return launch_below * float(np.interp(lately, (0.3, 0.5), (1, 1 / 3)))


def judge(
    needs: Sequence[Need],
    chances: Chances,
    launch_below: float,
    flyable_lately: float | None,
    aircraft: int,
) -> None:
    """Sets the urgency of each."""
    below = _serve_below(launch_below, chances, flyable_lately)
    queue = sorted(needs, key=lambda need: need.left_s)
    left_s = np.array([need.left_s for need in queue])
    shares = np.array([need.share_left for need in queue])
    life_s = np.array([_life_s(need.cluster) for need in queue])
    queued_s = np.cumsum([_cycle_s(need) for need in queue]) * min(_HINDRANCE / aircraft, 1)
    flying_s = chances.flying_s(left_s)
    lead_s = np.minimum(min(_LEAD_S, chances.day_s / 2), life_s / 4 * chances.day_s / DAY_S)
    slack_s = flying_s - queued_s - lead_s
    # Whoever is ahead of a late cluster in the queue has to be served before it.
    slack_s = np.minimum.accumulate(slack_s[::-1])[::-1]
    has_room = shares < _NEARLY_FULL
    late = (flying_s < queued_s) & has_room
    pressing = ((slack_s < 0) & has_room) | (shares < below / 2)
    due = shares < below
    if chances.has_forecast:
        odds = np.log((1 - shares).clip(0.01) / shares.clip(0.01))
        wanted = (_SAFETY + odds.clip(max=0)) * np.minimum(life_s / _WHOLE_SAFETY_FROM_S, 1)
        safety = chances.safety(queued_s, left_s)
        due |= (safety < wanted) & (shares < _TOPPED_UP)
        pressing |= (safety < wanted / 2) & (shares < _TOPPED_UP)
    due |= np.array([_share_without_a_rate(n.cluster) < launch_below for n in queue], bool)
    urgencies = np.select(
        [late, pressing, due], [Urgency.LATE, Urgency.PRESSING, Urgency.DUE], Urgency.NOT_DUE
    )
    tide_over_s = math.inf
    if chances.has_forecast and late.sum() > aircraft:  # without one, this chance may be the last
        tide_over_s = chances.safe_in_s(float(queued_s[late][-1]), _TIDE_OVER_SAFETY)
    rows = zip(queue, urgencies.tolist(), flying_s.tolist(), slack_s.tolist(), strict=True)
    for need, urgency, own_s, own_slack_s in rows:
        need.urgency = Urgency(urgency)
        need.spare_s = own_s - 2 * need.approach.course.flying_s
        if need.urgency is Urgency.LATE:
            need.part = _part_to_last(need.cluster, tide_over_s)
        elif need.urgency is Urgency.NOT_DUE:
            late_in_s = max(own_slack_s, _falls_to_s(need.cluster, _NEARLY_FULL))
            need.due_in_s = min(_falls_to_s(need.cluster, below), late_in_s)


def _part_to_last(cluster: Cluster, span_s: float) -> float:
    """Of a whole visit."""
    weakest_j = min(cluster.residual_j)
    if span_s >= min(_LONGEST_TIDE_OVER_S, _life_s(cluster), full_in_s(cluster)):
        return 1
    if not cluster.drain_w:
        return 1
    return max(cluster.drain_w * span_s - weakest_j, 0) / max(cluster.capacity_j - weakest_j, 1e-9)


def _share_without_a_rate(cluster: Cluster) -> float:
    """Of the energy or the buffer's room, where nothing says how fast it goes. Else infinite."""
    energy = math.inf if cluster.drain_w else min(cluster.residual_j) / cluster.capacity_j
    if cluster.data_kb_per_h or not cluster.buffer_kb:
        return energy
    return min(energy, 1 - cluster.data_kb / cluster.buffer_kb)


def _life_s(cluster: Cluster) -> float:
    """From fully served to flat or overflowing."""
    energy_s = cluster.capacity_j / cluster.drain_w if cluster.drain_w else math.inf
    if not (cluster.buffer_kb and cluster.data_kb_per_h):
        return energy_s
    return min(energy_s, cluster.buffer_kb / cluster.data_kb_per_h * HOUR_S)


def _falls_to_s(cluster: Cluster, share: float) -> float:
    in_s = math.inf
    if cluster.drain_w:
        in_s = (min(cluster.residual_j) - share * cluster.capacity_j) / cluster.drain_w
    if cluster.buffer_kb and cluster.data_kb_per_h:
        room_kb = cluster.buffer_kb * (1 - share) - cluster.data_kb
        in_s = min(in_s, room_kb / cluster.data_kb_per_h * HOUR_S)
    return in_s


def _cycle_s(need: Need) -> float:
    """For how long one sortie to it keeps an aircraft from any other."""
    course = need.approach.course
    performance = course.pricing.performance
    visit = course.pricing.visit(need.cluster, work_s(performance.uav, need.cluster))
    share = min((performance.budget_wh - course.flying_wh) / max(visit.energy_wh, 1e-9), 1)
    pad_s = recharge_s(performance.uav, course.flying_wh + visit.energy_wh * share)
    return course.flying_s + visit.time_s * share + pad_s + performance.flight.turnaround_s
