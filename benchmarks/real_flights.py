"""python -m benchmarks.real_flights

Fits the power on some of the real flights in ../shared/data/flights, and prices the others by their
tracks. Beside it is the three-figure curve, with the same three figures.
"""

import runpy
import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np

from skymule.energy.power import Power
from skymule.site.reader import load_site
from skymule.telemetry.replay.fitting import fit_aircraft
from skymule.telemetry.replay.log_summary import flights_of
from skymule.telemetry.replay.opening import LogFile
from skymule.telemetry.replay.power import predicted_wh
from tests.sites import SHARED

FOLDER = SHARED / "data/flights"


class ThreeFigures(Power):
    """Level power goes with the square of the speed. It knows of neither air nor load."""

    __slots__ = ("uav",)

    def shapes(self, airspeed_mps, up_mps, air, load=1.0):
        uav, share = self.uav, airspeed_mps / self.uav.speed_mps
        level_w = uav.hover_w + (uav.cruise_w - uav.hover_w) * np.minimum(share, 1) ** 2
        climb_w = (uav.climb_w - uav.hover_w) * up_mps.clip(0) / uav.climb_mps
        whole = (level_w * np.maximum(share, 1) ** 2 + climb_w) / self.hover_w
        return whole, whole, *[0 * whole] * 3

    @classmethod
    def of(cls, uav, pad_m):
        object.__setattr__(curve := super().of(uav, pad_m), "uav", uav)
        return curve


class RealFlights:
    """Each is written twice: whole, and without the battery's messages, to be priced."""

    def __init__(self, folder: Path) -> None:
        source = runpy.run_path(str(FOLDER / "to_tlog.py"))
        self.rows, self._folder = source["read"](), folder
        self.uav = load_site(FOLDER / "site.toml").uavs[0]
        self._tracks = {}
        for number, row in self.rows.items():
            source["write"](row, self.log(number))
            source["write"](row, blind := folder / "track.tlog", battery=False)
            self._tracks[number] = LogFile(blind).read().vehicles[1]

    def log(self, number: int) -> Path:
        return self._folder / f"{number}.tlog"

    def numbers(self, speeds_mps, load_g: int) -> list[int]:
        return [
            number
            for number, row in self.rows.items()
            if float(row["speed_mps"]) in speeds_mps and float(row["load_g"]) == load_g
        ]

    def errors(self, fitted: list[int], priced: list[int], model=Power) -> list[float]:
        speed_mps = max(float(self.rows[number]["speed_mps"]) for number in fitted)
        mass_kg = float(self.rows[fitted[0]]["mass_kg"])
        uav = self.uav.model_copy(update={"speed_mps": speed_mps, "mass_kg": mass_kg})
        told = fit_aircraft(uav, [*map(self.log, fitted)], None)
        power, errors = model.of(uav.model_copy(update=told["keys"]), uav.pad.alt_m), []
        for number in priced:
            row, track = self.rows[number], self._tracks[number]
            load = float(row["mass_kg"]) / uav.mass_kg
            price_wh = predicted_wh(track, flights_of(track)[0], power, uav.idle_w, load)
            errors.append(price_wh / float(row["energy_wh"]) - 1)
        return errors


def main() -> None:
    every = 4, 6, 8, 10
    with tempfile.TemporaryDirectory() as folder:
        flights = RealFlights(Path(folder))
        print("fitted on (m/s, g) | priced | flights | physical: mean error, bias | three figures")
        cases = [((every, 0), (every, 250)), ((every, 250), (every, 0))]
        cases += [(((speed,), 0), None) for speed in every]
        cases += [(((6,), 0), ((10,), 0)), (((6,), 0), ((10,), 250))]
        for fit_on, price in cases:
            fitted = flights.numbers(*fit_on)
            priced = flights.numbers(*price) if price else [*flights.rows.keys() - fitted]
            cells = (
                f"{fmean(map(abs, errors)):.1%}, {fmean(errors):+.1%}"
                for errors in (flights.errors(fitted, priced, m) for m in (Power, ThreeFigures))
            )
            print(fit_on, price or "all others", len(priced), *cells, sep=" | ")


if __name__ == "__main__":
    main()
