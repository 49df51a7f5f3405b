"""Finds an aircraft's power from any flights, by least squares with no part below zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skymule.energy.air import density
from skymule.energy.power import Power
from skymule.site.geodesy import Floats

_PARTS = "induced_w", "profile_w", "drag_w_per_mps3", "climb_w_per_mps", "descent_w_per_mps"
_GUESS_S = 0.5
"""The first guess counts as so much of each kind of flight. It decides only what none shows."""
_PASSES, _OUTLYING = 8, 10.0
"""Tukey's biweight: a moment that is off by so many times the median counts for nothing."""


@dataclass(frozen=True)
class Motion:
    """Moments in the air, each of which lasts `step_s`. The wind is not known."""

    step_s: Floats
    level_mps: Floats
    up_mps: Floats
    alt_m: Floats
    load: Floats
    """The thrust, in times the weight for which the power is stated."""

    def shapes(self, power: Power) -> Floats:
        return np.column_stack(
            power.shapes(self.level_mps, self.up_mps, density(self.alt_m), self.load)
        )

    def energy_wh(self, power: Power) -> float:
        return float(self.step_s @ self.shapes(power) @ _parts(power)) / 3600


def fit(guess: Power, flights: Sequence[tuple[Motion, Floats]], speed_mps: float) -> Power:
    """Each flight comes with the watts that it drew. `guess` holds for speeds up to `speed_mps`."""
    from scipy.optimize import nnls

    shapes = np.concatenate([motion.shapes(guess) for motion, _ in flights])
    step_s = np.concatenate([motion.step_s for motion, _ in flights])
    watts = np.concatenate([drawn_w for _, drawn_w in flights])
    scale = (step_s @ watts) / (step_s @ shapes @ _parts(guess))
    level_mps, up_mps = np.array([[0, speed_mps / 2, speed_mps, 0, 0], [0, 0, 0, 2.0, -1.0]])
    guessed = np.column_stack(guess.shapes(level_mps, up_mps, np.full(5, guess.density)))
    shapes = np.vstack([shapes, guessed])
    watts = np.append(watts, guessed @ _parts(guess) * scale)
    weights = lasts_s = np.append(step_s, [_GUESS_S] * len(guessed))
    for _ in range(_PASSES):
        parts, _ = nnls(shapes * np.sqrt(weights)[:, None], watts * np.sqrt(weights))
        off_w = np.abs(shapes @ parts - watts)
        outlying_w = _OUTLYING * np.median(off_w) + watts.mean() / 100
        weights = lasts_s * ((1 - (off_w / outlying_w) ** 2).clip(0) ** 2 + 1e-6)
    return replace(guess, **dict(zip(_PARTS, parts.tolist(), strict=True)))


def _parts(power: Power) -> Floats:
    return np.array([getattr(power, name) for name in _PARTS])
