"""A battery, and the autopilot's count of what it has given."""

from skymule.site.model import Uav

_OHMS_PER_CELL = 0.004
_KNEE = 0.05
"""Below this share of its charge the voltage collapses."""


class Battery:
    def __init__(self, uav: Uav) -> None:
        self._uav = uav
        self.capacity_wh = self.left_wh = uav.battery_wh
        self.watts = 0.0
        self.counted_wh = self.counted_mah = 0.0
        """The counter sees what is drawn, and nothing of what a pad puts back."""

    @property
    def volts(self) -> float:
        uav, share = self._uav, self.left_wh / self.capacity_wh
        cell_v = uav.cell_empty_v + (uav.cell_full_v - uav.cell_empty_v) * share
        cell_v -= max(1 - share / _KNEE, 0) * 0.4
        return uav.battery_cells * cell_v - self.watts / cell_v * _OHMS_PER_CELL

    def wear(self, share: float) -> None:
        """From now on it holds only this share of what the site file says."""
        charge = self.left_wh / self.capacity_wh
        self.capacity_wh = self._uav.battery_wh * share
        self.left_wh = self.capacity_wh * charge

    def draw(self, watts: float, step_s: float) -> None:
        self.watts, energy_wh = watts, watts * step_s / 3600
        self.left_wh = max(self.left_wh - energy_wh, 0)
        self.counted_wh += energy_wh
        self.counted_mah += energy_wh / self.volts * 1000

    def charge(self, energy_wh: float) -> None:
        self.left_wh = min(self.left_wh + energy_wh, self.capacity_wh)

    def reset_counter(self) -> None:
        self.counted_wh = self.counted_mah = 0.0
