"""How far from its believed height an aircraft can really be.

Heights are flown by barometer, which is zeroed on the pad. Three errors remain: what preflight
lets pass there, the change of pressure since, and the air's temperature. The firmware turns
pressure into height by the standard atmosphere, and colder air is denser: in it an aircraft has
climbed less than it believes, and above the pad it is too low. Below the pad, warm air does that.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skymule.energy.air import GRAVITY_MPS2, KELVIN, Values, density, standard_k
from skymule.site.model import Cluster, Flight

LEAST_CLEARANCE_SHARE = 0.5
"""Where the ceiling leaves no room for the whole error, this much of the clearance is kept."""
LEAST_ROOM_M = 10.0
"""The allowances never narrow the band of permitted heights to less than this."""
_COLDER_K, _WARMER_K = 25.0, 20.0
"""How far from the standard atmosphere the air is taken to be, unless the site says."""
_MOST_PAD_ERROR_M = 5.0
_PAD_ERROR_SHARE = 1 / 3


def metres_per_hpa(alt_m: float) -> float:
    return 100 / (density(alt_m) * GRAVITY_MPS2)


def lowest_height_m(flight: Flight, clusters: Iterable[Cluster]) -> float:
    """The least height at which a sortie to these clusters relies on its barometer."""
    hovers = (cluster.hover_m for cluster in clusters if cluster.visit == "hover")
    return min(flight.approach_m, flight.clearance_m, *hovers)


def pad_error_m(flight: Flight, clusters: Iterable[Cluster] = ()) -> float:
    """The error that preflight accepts on the pad, for a sortie to these clusters."""
    return min(lowest_height_m(flight, clusters) * _PAD_ERROR_SHARE, _MOST_PAD_ERROR_M)


def disagreement_m(flight: Flight) -> float:
    """How far two aircraft at one place can differ about its height."""
    return 2 * pad_error_m(flight) + 2


@dataclass(frozen=True)
class Altimetry:
    """The errors of sorties that start between two pad heights. Altitudes are believed ones."""

    lowest_pad_m: float
    highest_pad_m: float
    cold_share: float
    warm_share: float
    """Of the height above or below the pad."""
    steady_m: float

    @classmethod
    def of(cls, flight: Flight, pads_m: Iterable[float], duration_s: float) -> Self:
        heights = sorted(pads_m)
        low, high = heights[0], heights[-1]
        colder_k, warmer_k = _COLDER_K, _WARMER_K
        if flight.coldest_c is not None:
            colder_k = standard_k(low) - KELVIN - flight.coldest_c
            warmer_k = max(warmer_k, _WARMER_K - colder_k)
        if flight.warmest_c is not None:
            warmer_k = flight.warmest_c + KELVIN - standard_k(high)
            if flight.coldest_c is None:
                colder_k = max(colder_k, _COLDER_K - warmer_k)
        drift_m = flight.pressure_drift_hpa_per_h * duration_s / 3600 * metres_per_hpa(high)
        cold, warm = (max(kelvin, 0) / standard_k(high + 500) for kelvin in (colder_k, warmer_k))
        return cls(low, high, cold, warm, pad_error_m(flight) + drift_m)

    def too_low_m(self, alt_m: Values) -> Values:
        return self._error_m(alt_m, self.cold_share, self.warm_share)

    def too_high_m(self, alt_m: Values) -> Values:
        return self._error_m(alt_m, self.warm_share, self.cold_share)

    def surely_above(self, true_m: Values) -> Values:
        """The lowest altitude to ask for, so that the aircraft is at least this high."""
        alt_m = true_m
        for _ in range(4):
            alt_m = true_m + self.too_low_m(alt_m)
        return alt_m

    def _error_m(self, alt_m: Values, above: float, below: float) -> Values:
        rise, drop = (alt_m - self.lowest_pad_m) * above, (self.highest_pad_m - alt_m) * below
        error_m: Values = self.steady_m + np.maximum(rise, drop)
        return error_m
