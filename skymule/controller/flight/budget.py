"""A sortie's energy in a given wind: what it has taken by each moment, and what home would take."""

import numpy as np

from skymule.energy.performance import Performance
from skymule.energy.wind import stated_winds
from skymule.mission.plan import Sortie
from skymule.mission.prediction.track import predict
from skymule.mission.prediction.way_home import way_home
from skymule.site.geodesy import Floats, Map
from skymule.site.model import Flight


class Budget:
    """Moments are the plan's. The mission fixes the speeds, so wind changes none of them."""

    def __init__(self, sortie: Sortie, flight: Flight, flat: Map) -> None:
        self.sortie, self.flight = sortie, flight
        aircraft = Performance(sortie.uav, flight, sortie.items[0].alt_m)
        self._track = track = predict(sortie.items, sortie.uav, flight, flat)
        self._home_s, home_wh = way_home(sortie.items, track, aircraft, flat, stated_winds(flight))
        self._home_wh = home_wh.max(axis=0)
        self.furthest_home_wh = float(self._home_wh.max())
        last, lands = track.stays[-1], sortie.visits[-1].cluster.visit == "land"
        self.committed_s = track.landing_begins_s(last) if lands else last.end_s
        """From here on, a failsafe that turns it back changes nothing."""

    def used_wh(self, flown_s: float) -> float:
        return self._at(flown_s, self._track.used_wh)

    def to_finish_wh(self, flown_s: float) -> float:
        return self._track.energy_wh - self.used_wh(flown_s)

    def home_wh(self, flown_s: float) -> float:
        return self._at(flown_s, self._home_wh)

    def turning_wh(self, flown_s: float) -> float:
        """What the whole flight takes if it turns back then."""
        return self.used_wh(flown_s) + self.home_wh(flown_s)

    def saved_s(self, flown_s: float) -> float:
        """How much sooner it lands by turning back then, and not on leaving the last cluster."""
        last = self._track.stays[-1]
        whole_s, cut_s = (
            time_s + self._at(time_s, self._home_s) for time_s in (last.end_s, flown_s)
        )
        return whole_s - cut_s

    def _at(self, flown_s: float, values: Floats) -> float:
        return float(np.interp(flown_s, self._track.time_s, values))
