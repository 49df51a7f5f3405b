"""Which clusters are due, and in what order.

The clusters queue by the time at which they would go flat or overflow. One is due if the flying
hours before that hardly cover the queue up to it. Without a forecast it is also due below
`launch_below`. With one it is due when a visit now saves more flat time than it is worth, on
average over samples of the weather: before a storm that is early, and in a fine spell late.
The first to be served is then the one that would lose most by waiting in the middle of the queue.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from skymule.dispatch.flying_hours import FlyingHours
from skymule.dispatch.reach import Approach
from skymule.dispatch.weather_samples import WeatherSamples
from skymule.energy.performance import recharge_s
from skymule.mission.allocation.urgency import full_in_s, share_left, time_left_s
from skymule.mission.model.stays import work_s
from skymule.site.model import Cluster
from skymule.weather.series import DAY_S, HOUR_S, Floats

_LEAD_S = 3.0 * HOUR_S
"""Of flying time, to be in hand before a cluster runs out. Less for one that never lasts long."""
_NEARLY_FULL = 0.9
"""A fuller cluster is not due. Else one that never lasts long would be served without pause."""
_VISIT_WORTH_S, _VISIT_WORTH_OF_LIFE = 4.0 * HOUR_S, 1 / 30
"""In flat time: the less of the two. A visit to a half-full cluster wastes half of it."""
_PRESSING_RATIO = 5.0
"""A visit that saves so many times what it wastes is pressing."""
_TIDE_OVER_ODDS = 0.9
"""That a small charge lasts until the next visit."""
_LONGEST_TIDE_OVER_S = 7 * DAY_S
"""Small charges cost more flying, so they are given only if the next visit is in sight."""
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
    gain: float = 0.0
    """The flat time that going first saves, for each second of work. 0 without a forecast."""

    @classmethod
    def of(cls, cluster: Cluster, approach: Approach) -> "Need":
        return cls(cluster, approach, share_left(cluster), max(time_left_s(cluster), 0))

    @property
    def order(self) -> tuple[float, ...]:
        left_s = min(self.left_s, _share_without_a_rate(self.cluster) * _UNKNOWN_LIFE_S)
        return self.urgency is Urgency.NOT_DUE, -self.gain, left_s, self.approach.course.flying_s


def _serve_below(launch_below: float, flyable_lately: float | None) -> float:
    """The share below which a cluster is due, whatever a forecast says.

    It is less than `launch_below`, though never nothing, since estimates err. But where little has
    been flyable, more stands in the way than forecasts tell, such as a station that is often down.
    """
    lately = 1 if flyable_lately is None else flyable_lately
    return launch_below * float(np.interp(lately, (0.3, 0.5), (1, 1 / 3)))


def judge(
    needs: Sequence[Need],
    hours: FlyingHours,
    samples: WeatherSamples | None,
    launch_below: float,
    flyable_lately: float | None,
    aircraft: int,
) -> None:
    """Sets the urgency and the gain of each."""
    below = _serve_below(launch_below, flyable_lately) if samples else launch_below
    queue = sorted(needs, key=lambda need: need.left_s)
    left_s = np.array([need.left_s for need in queue])
    shares = np.array([need.share_left for need in queue])
    life_s = np.array([_life_s(need.cluster) for need in queue])
    cycles_s = np.array([_cycle_s(need) for need in queue])
    queued_s = np.cumsum(cycles_s) * min(_HINDRANCE / aircraft, 1)
    flying_s = hours.flying_s(left_s)
    lead_s = np.minimum(min(_LEAD_S, hours.day_s / 2), life_s / 4 * hours.day_s / DAY_S)
    slack_s = flying_s - queued_s - lead_s
    # Whoever is ahead of a late cluster in the queue has to be served before it.
    slack_s = np.minimum.accumulate(slack_s[::-1])[::-1]
    has_room = shares < _NEARLY_FULL
    late = (flying_s < queued_s) & has_room
    pressing = ((slack_s < 0) & has_room) | (shares < below / 2)
    due = shares < below
    tide_over_s = math.inf
    if samples and queue:
        waits_s = samples.waits_s(hours.now_s, queued_s + lead_s)
        saved_s = _flat_saved_s(waits_s, left_s, life_s)
        wasted_s = shares * np.minimum(_VISIT_WORTH_S, life_s * _VISIT_WORTH_OF_LIFE)
        due |= (saved_s > wasted_s) & has_room
        pressing |= (saved_s > wasted_s * _PRESSING_RATIO) & has_room
        gains = _flat_saved_s(waits_s[:, [len(queue) // 2]], left_s, life_s) / cycles_s
        for need, gain in zip(queue, gains.tolist(), strict=True):
            need.gain = gain
        if late.sum() > aircraft:  # without a forecast, this chance may be the last
            tide_over_s = float(np.quantile(waits_s[:, late][:, -1], _TIDE_OVER_ODDS))
    due |= np.array([_share_without_a_rate(n.cluster) < launch_below for n in queue], bool)
    urgencies = np.where(due, Urgency.DUE, Urgency.NOT_DUE)
    urgencies[pressing], urgencies[late] = Urgency.PRESSING, Urgency.LATE
    rows = zip(queue, urgencies.tolist(), flying_s.tolist(), slack_s.tolist(), strict=True)
    for need, urgency, own_s, own_slack_s in rows:
        need.urgency = Urgency(urgency)
        need.spare_s = own_s - 2 * need.approach.course.flying_s
        if need.urgency is Urgency.LATE:
            need.part = _part_to_last(need.cluster, tide_over_s)
        elif need.urgency is Urgency.NOT_DUE:
            late_in_s = max(own_slack_s, _falls_to_s(need.cluster, _NEARLY_FULL))
            need.due_in_s = min(_falls_to_s(need.cluster, below), late_in_s)


def _flat_saved_s(waits_s: Floats, left_s: Floats, life_s: Floats) -> Floats:
    """By a visit now, on average, where the next chance comes after each sample's wait."""
    flat_if_left_s, flat_if_served_s = (np.maximum(waits_s - s, 0) for s in (left_s, life_s))
    return np.asarray((flat_if_left_s - flat_if_served_s).mean(axis=0))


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
    visit_s, visit_wh = course.visit(0, work_s(performance.uav, need.cluster))
    share = min((performance.budget_wh - course.flying_wh) / max(visit_wh, 1e-9), 1)
    pad_s = recharge_s(performance.uav, course.flying_wh + visit_wh * share)
    return course.flying_s + visit_s * share + pad_s + performance.flight.turnaround_s
