"""The standard atmosphere, and the density of air that is warmer or colder than it."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Values = TypeVar("Values", float, NDArray[np.float64])
KELVIN = 273.15
GRAVITY_MPS2 = 9.81
_GAS_CONSTANT = 287.05


def standard_k(alt_m: Values) -> Values:
    return 288.15 - 0.0065 * alt_m


def pressure_hpa(alt_m: Values) -> Values:
    pressure: Values = 1013.25 * (standard_k(alt_m) / 288.15) ** 5.256
    return pressure


def density(alt_m: Values, warmer_k: float = 0.0) -> Values:
    """In kg/m³."""
    return 100 * pressure_hpa(alt_m) / (_GAS_CONSTANT * (standard_k(alt_m) + warmer_k))
