"""Gives each sortie its launch time: after the recharge, and clear of the other aircraft."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

from skymule.energy.performance import recharge_s
from skymule.mission.plan import Sortie, last_landing_s
from skymule.mission.prediction.separation import (
    DRIFT,
    LAUNCH_SLACK_S,
    Meetings,
    earliest_launch_s,
    rivals,
)
from skymule.mission.prediction.track import Track
from skymule.mission.progress import tell
from skymule.site.geodesy import Floats
from skymule.site.model import Flight

_PLANNED_SLACK_S = 2 * LAUNCH_SLACK_S
SPARE_M = 0.5
"""Both are more than the controller asks for, so that it has no cause to hold a punctual launch."""
_PLACEMENTS = 2500
"""How many sorties are placed in all, over the attempts at a shorter round."""


class Unscheduled(NamedTuple):
    """A sortie without a time. An aircraft flies its lower ranks first."""

    sortie: Sortie
    rank: float


def busy_s(queue: Sequence[Unscheduled], flight: Flight) -> float:
    """From an aircraft's first launch to its last landing, if it never waits for the others."""
    pad_s = [_on_pad_s(each.sortie, flight) for each in queue]
    flying_s = sum(each.sortie.track.duration_s for each in queue)
    return flying_s + sum(pad_s) - max(pad_s, default=0)


def _on_pad_s(sortie: Sortie, flight: Flight) -> float:
    return recharge_s(sortie.uav, sortie.track.energy_wh) + flight.turnaround_s


def _reshuffled(queue: Sequence[Unscheduled], chance: random.Random) -> list[Unscheduled]:
    return sorted(queue, key=lambda w: (w.rank, w.sortie.track.energy_wh * chance.uniform(1, 1.5)))


class Scheduler:
    """Remembers where tracks meet, so that scheduling similar rounds again is quick."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._barred: dict[tuple[Track, Track], Floats] = {}

    def schedule(
        self, queues: Sequence[Sequence[Unscheduled]], seed: int, attempts: int = 100
    ) -> list[Sortie]:
        """The soonest-ending of several attempts, in order of launch. One queue per aircraft."""
        chance = random.Random(seed)
        # The last sortie's recharge is not part of the round, so the hungriest goes last.
        queues = [sorted(q, key=lambda w: (w.rank, w.sortie.track.energy_wh)) for q in queues if q]
        unhindered_s = max(busy_s(queue, self._flight) for queue in queues)
        best: list[Sortie] = []
        tracks = list(dict.fromkeys(each.sortie.track for queue in queues for each in queue))
        near = rivals(tracks, self._flight, SPARE_M)
        attempts = max(1, min(attempts, _PLACEMENTS // sum(map(len, queues))))
        for attempt in range(attempts):
            tell("scheduling", attempt / attempts)
            placed = self._place(queues, [chance.random() * bool(attempt) for _ in queues], near)
            if not best or last_landing_s(placed) < last_landing_s(best):
                best = placed
            if last_landing_s(best) <= unhindered_s * 1.001:
                break
            queues = [_reshuffled(queue, chance) for queue in queues]
        return sorted(best, key=lambda sortie: sortie.start_s)

    def holding_up(self, sorties: Sequence[Sortie]) -> Iterator[tuple[Sortie, Sortie]]:
        """The pairs in a schedule of which the second launches as soon as the first lets it."""
        for first, second in permutations(sorties, 2):
            delay_s = second.start_s - first.start_s
            if first.uav is not second.uav and 0 < delay_s < _longest_s(first) + 1:
                ends_s = self._barred_by(first, second)[:, 1]
                if (abs(ends_s - delay_s) < 1e-3).any():
                    yield first, second

    def _place(
        self,
        queues: Sequence[Sequence[Unscheduled]],
        luck: Sequence[float],
        near: Mapping[Track, Sequence[Track]],
    ) -> list[Sortie]:
        """Place sorties one by one. The aircraft with the most left to do chooses first."""
        left = {index: list(queue) for index, queue in enumerate(queues)}
        ready_s = dict.fromkeys(left, 0.0)
        placed: list[Sortie] = []
        in_the_way: dict[Track, list[Sortie]] = {track: [] for track in near}

        def claim(index: int) -> tuple[float, float]:
            waiting = left[index]
            return -waiting[0].rank, busy_s(waiting, self._flight) * (1 + luck[index])

        claims = {index: claim(index) for index in left}
        while left:
            index = max(left, key=claims.__getitem__)
            # Of its equally urgent sorties it takes the first that need not wait, if there is one.
            choices = [w for w in left[index] if w.rank == left[index][0].rank][:4]
            start_s, chosen = math.inf, choices[0]
            for choice in choices:
                others = in_the_way[choice.sortie.track]
                if (launch_s := self._launch_s(choice.sortie, ready_s[index], others)) < start_s:
                    start_s, chosen = launch_s, choice
                if start_s == ready_s[index]:
                    break
            placed.append(sortie := replace(chosen.sortie, start_s=start_s))
            for track in near[sortie.track]:
                in_the_way[track].append(sortie)
            ready_s[index] = sortie.end_s + _on_pad_s(sortie, self._flight)
            del left[index][[id(each) for each in left[index]].index(id(chosen))]
            if left[index]:
                claims[index] = claim(index)
            else:
                del left[index]
        return placed

    def _launch_s(self, sortie: Sortie, ready_s: float, placed: Sequence[Sortie]) -> float:
        others = [
            other
            for other in placed
            if other.uav is not sortie.uav and ready_s - other.start_s < _longest_s(other)
        ]
        start_s, barred = ready_s, []
        while together := [other for other in others if _may_overlap(other, sortie, start_s)]:
            seen = set(map(id, together))
            others = [other for other in others if id(other) not in seen]
            for other in together:
                if len(spans := self._barred_by(other, sortie)):
                    barred.append(other.start_s + spans)
            if barred:
                start_s = earliest_launch_s(start_s, barred)
        return start_s

    def _barred_by(self, flying: Sortie, waiting: Sortie) -> Floats:
        pair = flying.track, waiting.track
        if pair not in self._barred:
            spans = Meetings(*pair, self._flight, SPARE_M).barred(0, _PLANNED_SLACK_S)
            self._barred[pair], self._barred[pair[::-1]] = spans, -spans[::-1, ::-1]
        return self._barred[pair]


def _may_overlap(placed: Sortie, waiting: Sortie, start_s: float) -> bool:
    return -_longest_s(waiting) < start_s - placed.start_s < _longest_s(placed)


def _longest_s(sortie: Sortie) -> float:
    return sortie.track.duration_s * (1 + DRIFT) + _PLANNED_SLACK_S
