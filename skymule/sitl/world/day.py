"""What a simulation has that its site file does not say: the air, and each aircraft's state."""

import math
import random
from dataclasses import dataclass
from typing import Self

from skymule.site.model import Site
from skymule.site.terrain import Terrain, ground_m
from skymule.sitl.world.air import Air


@dataclass
class Hardware:
    """By default new, and just as the site file describes it."""

    capacity_share: float = 1.0
    """What age has left of the battery."""
    appetite: float = 1.0
    """Its flying power, beside the site file's."""
    volts_scale: float = 1.0
    amps_scale: float = 1.0
    counts_energy: bool = True
    counts_charge: bool = True
    resets: bool = True
    """How its battery monitor is calibrated, what it counts, and whether it takes a reset."""
    gps_error_m: float = 0.0
    """Without RTK corrections. At 0 it has corrections of its own."""
    gps_time_error_s: float = 0.0
    radio_range_m: float = math.inf


@dataclass
class Day:
    air: Air
    hardware: dict[str, Hardware]
    seed: int = 0

    @classmethod
    def fine(cls, site: Site) -> Self:
        air = Air(wind=(site.flight.wind_mps, site.flight.wind_from_deg or 0.0))
        return cls(air, {uav.name: Hardware() for uav in site.uavs})

    @classmethod
    def unkind(cls, site: Site, terrain: Terrain, seed: int) -> Self:
        """Any air that the site says it can have, mostly its extremes, and well-used aircraft."""
        chance, flight = random.Random(f"day {seed}"), site.flight
        standard_c = Air().celsius(
            ground_m(terrain, site.uavs[0].pad, f"the pad of {site.uavs[0].name}")
        )
        coldest_c = standard_c - 25 if flight.coldest_c is None else flight.coldest_c
        warmest_c = standard_c + 20 if flight.warmest_c is None else flight.warmest_c
        air = Air(
            warmer_k=coldest_c
            + (warmest_c - coldest_c) * chance.betavariate(0.4, 0.4)
            - standard_c,
            drift_hpa_per_h=chance.uniform(-1, 1) * flight.pressure_drift_hpa_per_h,
            wind=(chance.uniform(0, flight.wind_limit_mps or 6), chance.uniform(0, 360)),
            aloft=chance.uniform(1, 1.3),
            gust_share=chance.uniform(0.1, 0.4),
        )
        hardware = {
            uav.name: Hardware(
                capacity_share=chance.uniform(0.85, 1.03),
                appetite=chance.uniform(0.95, 1.1),
                volts_scale=chance.uniform(0.99, 1.01),
                amps_scale=chance.uniform(0.95, 1.05),
                counts_energy=chance.random() < 0.5,
                resets=chance.random() < 0.75,
                gps_error_m=0 if flight.require_rtk else chance.choice([0, 1.0]),
                radio_range_m=chance.choice([200, 400, 1500]),
            )
            for uav in site.uavs
        }
        return cls(air, hardware, seed)

    def described(self, pads_m: float) -> str:
        (wind_mps, from_deg), celsius = self.air.wind, self.air.celsius(pads_m)
        lines = [
            f"The day has {celsius:.0f} °C, and {wind_mps:.1f} m/s of wind from {from_deg:.0f}°."
        ]
        lines += (
            f"{name} has {each.capacity_share:.0%} of its battery, draws {each.appetite:.0%} of "
            f"its power, and is heard up to {each.radio_range_m:g} m."
            for name, each in self.hardware.items()
        )
        return "\n".join(lines)
