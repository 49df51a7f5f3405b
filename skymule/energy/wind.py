"""The winds that a sortie may meet, given what is known of the wind."""

import math

import numpy as np

from skymule.site.geodesy import Floats
from skymule.site.model import Flight

_BEARINGS = np.radians(np.arange(0, 360, 45))
_COMPASS = np.column_stack([np.sin(_BEARINGS), np.cos(_BEARINGS)])
_OFF_MPS = 2.0, 4.0
"""How far the wind aloft, and later, may be from one whose direction is known."""
_UNKNOWN_MPS = 3.0, 6.0
"""The least that is allowed for where it is not known."""
_ALOFT = 1.3

ODDS = np.array([0.28, *[0.06] * 8, *[0.03] * 8])
"""Of each of the `possible_winds`."""


def stated_winds(flight: Flight) -> Floats:
    """Rows of the air's speed to the east and north: from the stated side, or else from each."""
    if flight.wind_from_deg is None and flight.wind_mps:
        return np.asarray(flight.wind_mps * _COMPASS)
    source = math.radians(flight.wind_from_deg or 0)
    return np.array([[-flight.wind_mps * part(source) for part in (math.sin, math.cos)]])


def possible_winds(flight: Flight) -> Floats:
    """The likeliest, and two rings around it. Each blows throughout a sortie."""
    if flight.wind_from_deg is not None:
        centre, (near, far) = stated_winds(flight), _OFF_MPS
    else:
        centre = np.zeros((1, 2))
        near, far = np.maximum([flight.wind_mps, flight.wind_mps * _ALOFT], _UNKNOWN_MPS)
    return np.concatenate([centre, centre + near * _COMPASS, centre + far * _COMPASS])
