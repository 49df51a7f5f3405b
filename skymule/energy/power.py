"""The power that a multirotor draws in flight, as the sum of four parts.

    induced    pushes air down. By momentum theory it falls as airspeed brings the rotors fresh air
    profile    turns the blades. Those of fixed pitch turn faster to carry more, or in thinner air
    parasite   pushes the airframe through the air, with the cube of the airspeed
    climb      lifts the weight. A descent gives some of it back

The site file's powers fix the size of each.
"""

import math
from dataclasses import dataclass
from typing import Self

from skymule.energy.air import GRAVITY_MPS2, Values, density
from skymule.site.model import Uav

INDUCED_SHARE = 0.5
"""Of a hover's power, until a fit has shown it."""
_USUAL_DOWNWASH_MPS = 6.5
"""In a hover, for an aircraft whose mass or rotors are not known."""
_DESCENT_RETURNS = 0.25
"""Of what a climb at the same rate adds, until a fit has shown it."""


@dataclass(frozen=True, slots=True)
class Power:
    """The first five figures hold at the aircraft's own weight, in air of `density`."""

    induced_w: float
    profile_w: float
    drag_w_per_mps3: float
    climb_w_per_mps: float
    descent_w_per_mps: float
    downwash_mps: float
    density: float

    @classmethod
    def of(cls, uav: Uav, pad_m: float) -> Self:
        air = density(pad_m if uav.measured_at_m is None else uav.measured_at_m)
        downwash_mps = _USUAL_DOWNWASH_MPS
        if uav.mass_kg and uav.rotors and uav.rotor_diameter_m:
            disc_m2 = uav.rotors * math.pi * uav.rotor_diameter_m**2 / 4
            downwash_mps = math.sqrt(uav.mass_kg * GRAVITY_MPS2 / (2 * air * disc_m2))
        saving = 1 - _inflow(uav.speed_mps / downwash_mps)
        induced_w = uav.hover_w * (
            INDUCED_SHARE if uav.induced_share is None else uav.induced_share
        )
        # Only induced power falls with speed, so a cheap cruise shows that there is more of it.
        induced_w = min(max(induced_w, (uav.hover_w - uav.cruise_w) / saving), uav.hover_w)
        drag_w = max(uav.cruise_w - uav.hover_w + induced_w * saving, 0)
        climb = (uav.climb_w - uav.hover_w) / uav.climb_mps
        descent_w = uav.descent_w or max(
            uav.hover_w - climb * _DESCENT_RETURNS * uav.descent_mps, uav.hover_w / 2
        )
        return cls(
            induced_w,
            uav.hover_w - induced_w,
            drag_w / uav.speed_mps**3,
            climb,
            (uav.hover_w - descent_w) / uav.descent_mps,
            downwash_mps,
            air,
        )

    @property
    def hover_w(self) -> float:
        return self.induced_w + self.profile_w

    def watts(
        self, airspeed_mps: Values, up_mps: Values, air: Values, load: Values | float = 1.0
    ) -> Values:
        """`air` is its density. `load` is the thrust, in times the aircraft's own weight."""
        induced, profile, drag, climb, descent = self.shapes(airspeed_mps, up_mps, air, load)
        return (
            self.induced_w * induced
            + self.profile_w * profile
            + self.drag_w_per_mps3 * drag
            + self.climb_w_per_mps * climb
            + self.descent_w_per_mps * descent
        )

    def shapes(
        self, airspeed_mps: Values, up_mps: Values, air: Values, load: Values | float = 1.0
    ) -> tuple[Values, ...]:
        """What each of the five figures is multiplied by."""
        thickness = air / self.density
        faster: Values = (load / thickness) ** 0.5  # the downwash, and the rotors' speed
        lifting = load * faster
        rising_mps = (up_mps + abs(up_mps)) / 2
        return (
            lifting * _inflow(airspeed_mps / (self.downwash_mps * faster)),
            lifting,
            thickness * airspeed_mps**3,
            load * rising_mps,
            load * (up_mps - rising_mps),
        )


def _inflow(advance: Values) -> Values:
    """Glauert's induced velocity in level flight. Both speeds are in times a hover's downwash."""
    half = advance**2 / 2
    inflow: Values = ((1 + half**2) ** 0.5 + half) ** -0.5
    return inflow
