"""A sortie's energy in each wind that it may meet: what it has taken, and what home would take."""

from dataclasses import dataclass

import numpy as np

from skymule.energy.wind import ODDS
from skymule.site.geodesy import Floats


@dataclass(frozen=True, eq=False)
class Budget:
    """Moments are the plan's. The mission fixes the speeds, so wind changes none of them."""

    time_s: Floats
    used_wh: Floats
    home_s: Floats
    home_wh: Floats
    """Watt-hours have a row for each of the possible winds, and a column for each moment."""
    landings_s: tuple[tuple[float, float], ...]
    """From the start of each landing at a cluster to the end of its stay."""
    committed_s: float
    """From here on, a failsafe that turns it back changes nothing."""
    last_stay_ends_s: float
    over_the_pad_s: float

    def used(self, flown_s: float) -> Floats:
        return self._at(flown_s, self.used_wh)

    def to_finish(self, flown_s: float) -> Floats:
        return self.used_wh[:, -1] - self.used(flown_s)

    def home(self, flown_s: float) -> Floats:
        return self._at(flown_s, self.home_wh)

    def turning_wh(self, flown_s: float) -> float:
        """What the whole flight is likely to take if it turns back then."""
        return float(ODDS @ (self.used(flown_s) + self.home(flown_s)))

    def saved_s(self, flown_s: float) -> float:
        """How much sooner it lands by turning back then, and not on leaving the last cluster."""
        turns_s = np.array([self.last_stay_ends_s, flown_s])
        whole_s, cut_s = turns_s + np.interp(turns_s, self.time_s, self.home_s)
        return float(whole_s - cut_s)

    def _at(self, flown_s: float, values: Floats) -> Floats:
        column = float(np.interp(flown_s, self.time_s, np.arange(len(self.time_s))))
        before = min(int(column), len(self.time_s) - 2)
        return values[:, before] + (values[:, before + 1] - values[:, before]) * (column - before)
