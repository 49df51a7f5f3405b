"""Which of a sortie's visits were made.

The radio misses most of a sortie, and an aircraft on its last leg may have turned back. A failsafe
can do that anywhere but in a landing or a ground wait, and so can a hover that met the ground.
A visit that nobody saw is credited only if no such turn explains what was seen. In doubt it is
flown again.
"""

from skymule.controller.jobs import Launch
from skymule.energy.budget import Budget
from skymule.energy.kinematics import LAND_MPS
from skymule.mission.model.altimetry import Altimetry
from skymule.mission.prediction.separation import LAUNCH_SLACK_S

_TIMING_SHARE, _TIMING_S = 0.03, 6.0
"""How well an aircraft keeps the planned times, and how well they are seen."""
_LEAST_EARLY_M = 20.0
"""Terrain and weather may be worse than the site says, which is no sign of a missed visit."""
_STAY_ON_GROUND_S = 20.0
"""What a hover that met the ground takes longer."""
_ALL_BUT_S = 30.0
_WRONG_SIGHTINGS = 6
"""One a second. The first few may show the charger as it was before the stay."""


class Evidence:
    """`flown_s` is a moment of the plan, and `time_s` is the time since the launch.

    A visit counts once half of its stay is done.
    """

    def __init__(self, launch: Launch, budget: Budget) -> None:
        sortie, track = launch.job.sortie, launch.job.sortie.track
        self._budget, self._track, self._stays = budget, track, track.stays
        self._visits = range(len(track.stays))
        self._lands = [visit.cluster.visit == "land" for visit in sortie.visits]
        self._half_s = [stay.end_s - stay.duration_s / 2 for stay in track.stays]
        self._placed_s, self._placed_at_s, self._reached_s = 0.0, 0.0, 0.0
        """Where and when it was last seen moving along its track, and how far it surely got."""
        self._unbegun_at_s = [0.0 for _ in self._visits]
        self._begun_at_s: dict[int, float] = {}
        self._more_wrong = [0 for _ in self._visits]
        self.missed = set(launch.missed)
        """The visits that it cannot have made."""
        # Ground that comes early or late changes both the slow descent and the climb out.
        altimetry = Altimetry.of(launch.job.flight, [sortie.items[0].alt_m], track.duration_s)
        s_per_m = [(1 / LAND_MPS + 1 / sortie.uav.climb_mps) * lands for lands in self._lands]
        alt_m = track.at([stay.start_s for stay in track.stays])[:, 2]
        self._early_s = altimetry.too_low_m(alt_m).clip(_LEAST_EARLY_M) * s_per_m
        self._late_s = altimetry.too_high_m(alt_m) * s_per_m

    def at_stay(self, index: int, *, charging: bool) -> None:
        """It was seen in this stay, and was or was not at the cluster with its charger on."""
        self._more_wrong[index] += -1 if charging else 1

    def on_course(self, seq: int, flown_s: float | None, time_s: float) -> set[int]:
        """It flies this item, to which no turn leads. Returns the visits that it has made."""
        reached_s = self._track.item_begins_s(seq) if flown_s is None else flown_s
        jumped, made = not self._could_reach(reached_s, time_s), set[int]()
        for index, stay in enumerate(self._stays):
            if seq < stay.seq:
                self._unbegun_at_s[index] = time_s
            elif seq == stay.seq:
                begun_s = self._begun_at_s.setdefault(index, time_s)
                reached_s += min(time_s - begun_s, stay.duration_s - 1)
            elif self._reached_s < stay.end_s:
                brief = time_s - self._unbegun_at_s[index] < stay.duration_s / 2
                (self.missed if jumped or brief else made).add(index)
                self._reached_s = stay.end_s
        self._reached_s = max(self._reached_s, reached_s)
        if flown_s is not None:
            self._placed_s, self._placed_at_s = flown_s, time_s
        return self._unrefuted(made)

    def stopped(self) -> set[int]:
        """It goes no further. Returns the visits whose stay it has all but finished."""
        ends_s = (max(self._half_s[n], self._stays[n].end_s - _ALL_BUT_S) for n in self._visits)
        return self._unrefuted(
            {n for n, s in enumerate(ends_s) if 0 <= self._reached_s - s < _ALL_BUT_S}
        )

    def may_have_turned(self, *, failsafe: bool) -> bool:
        """Whether an aircraft that is now homebound can have left out a visit."""
        return self._turn_s(self._visits[-1], failsafe) is not None

    def homebound_since(self, time_s: float) -> None:
        for index, stay in enumerate(self._stays):
            brief = time_s - self._unbegun_at_s[index] < stay.duration_s / 2
            if brief or not self._could_reach(self._half_s[index], time_s):
                self.missed.add(index)

    def at_the_pad(self, flown_s: float, time_s: float, *, failsafe: bool, sound: bool) -> set[int]:
        """It is this far into its last landing. Returns the visits that it has made.

        `sound` says that its battery cannot have set off a failsafe before the last visit.
        """
        whole, elapsed_s = self._could_reach(flown_s, time_s), time_s - self._placed_at_s
        late_s, made = elapsed_s - (flown_s - self._placed_s), set[int]()
        # Later than its landings explain, it has been slow, and its time proves nothing.
        latest_s = self._late_s[self._unseen_before(flown_s)].sum() + _TIMING_S * 3
        latest_s += elapsed_s * _TIMING_SHARE + _STAY_ON_GROUND_S * self._lands.count(False)
        failsafe &= not (sound and whole and late_s < latest_s)
        for index in self._visits:
            if (turn_s := self._turn_s(index, failsafe)) is None:
                sure = whole or self.may_have_turned(failsafe=failsafe)
            else:
                saved_s = self._budget.saved_s(turn_s)
                doubt_s = (saved_s - self._budget.saved_s(self._stays[index].end_s)) / 2
                if failsafe:  # late landings before the turn can make up for the time it saved
                    unseen = self._unseen_before(self._stays[index].start_s)
                    doubt_s = max(doubt_s, self._late_s[unseen].sum() + elapsed_s * 0.01)
                    doubt_s += 0 if self._placed_s else 2 * LAUNCH_SLACK_S
                sure = doubt_s - saved_s < late_s < latest_s
            made |= {index} if sure else set()
        return self._unrefuted(made)

    def unseen(self, used_wh: float, *, failsafe: bool) -> set[int]:
        """It came back at an unknown time. A pilot may have turned it, so the energy must tell."""
        made = set[int]()
        for index in self._visits:
            if (turn_s := self._turn_s(index, failsafe=True)) is None:
                made.add(index)
            elif self._turn_s(index, failsafe) is None:
                totals_wh = map(self._budget.turning_wh, (turn_s, self._stays[index].end_s))
                made |= {index} if used_wh > sum(totals_wh) / 2 else set()
        return self._unrefuted(made)

    def _turn_s(self, index: int, failsafe: bool) -> float | None:
        """The last moment, since it was seen, at which it can have turned and missed this visit."""
        turns = [self._half_s[n] for n in range(index) if not self._lands[n]]
        if failsafe and self._lands[index]:
            turns.append(self._track.landing_begins_s(self._stays[index]))
        elif failsafe:
            turns.append(self._half_s[index])
        return max((s for s in turns if s > self._reached_s), default=None)

    def _could_reach(self, flown_s: float, time_s: float) -> bool:
        most_s = (time_s - self._placed_at_s) * (1 + _TIMING_SHARE) + _TIMING_S
        early_s = float(self._early_s[self._unseen_before(flown_s + 1e-3)].sum())
        return flown_s - self._placed_s <= most_s + early_s

    def _unseen_before(self, flown_s: float) -> list[int]:
        return [n for n in self._visits if self._placed_s < self._stays[n].start_s < flown_s]

    def _unrefuted(self, visits: set[int]) -> set[int]:
        self.missed |= {n for n in visits if self._more_wrong[n] >= _WRONG_SIGHTINGS}
        return visits - self.missed
