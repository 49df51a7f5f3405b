"""Winters with long unflyable spells: those that dispatch is tuned on, and those kept for its test.

The three Rofental stations share their storms, so no year of theirs is in both halves.
"""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skymule.season.forecasts import Forecast
from skymule.season.rehearsal import Season
from skymule.site.model import Site
from skymule.weather.limits import windows
from skymule.weather.reader import weather_for
from skymule.weather.series import DAY_S

DAYS = 180
LEAST_SPELL_DAYS = 9


class Winter(NamedTuple):
    station: str
    year: int
    hours_behind: int = 0
    """Of the station's clock, against that of the Alps."""


TUNING = (
    Winter("rofental_proviantdepot", 2019),
    Winter("rofental_proviantdepot", 2021),
    Winter("rofental_proviantdepot", 2022),
    Winter("rofental_latschbloder", 2018),
    Winter("rofental_latschbloder", 2021),
    Winter("rofental_latschbloder", 2022),
    Winter("rofental_bellavista", 2022),
    Winter("alptal", 2004),
)
HELD_OUT = (
    Winter("rofental_proviantdepot", 2020),
    Winter("rofental_proviantdepot", 2023),
    Winter("rofental_latschbloder", 2017),
    Winter("rofental_bellavista", 2017),
    Winter("rofental_bellavista", 2020),
    Winter("rofental_bellavista", 2023),
    Winter("col_de_porte", 2005),
    Winter("sand_point_tmy3", 2020, hours_behind=10),
)


def hard_season(winter: Winter, folder: Path, site: Site) -> tuple[Season, int]:
    """Made windier by 0.5 m/s and colder by 1 °C until it has a long spell, and how many times."""
    first, timezone = date(winter.year, 11, 1), site.flight.timezone
    truth = weather_for(folder / f"{winter.station}.csv", timezone, first, DAYS)
    behind_s = winter.hours_behind * 3600
    truth = replace(truth, start_s=truth.start_s - behind_s, end_s=truth.end_s - behind_s)
    season, steps = Season.of_days(truth, timezone, first, DAYS, Forecast.NONE, 0), 0
    while _longest_spell_s(season, site) < LEAST_SPELL_DAYS * DAY_S:
        steps += 1
        worse = replace(truth, wind_mps=truth.wind_mps + steps / 2, celsius=truth.celsius - steps)
        season = replace(season, weather=worse)
    return season, steps


def with_lifetimes(site: Site, shortest_days: float, longest_days: float) -> Site:
    """Its drains are stretched to that range, and keep their order."""
    drains_w = [each.drain_w for each in site.clusters]
    ends_w = [site.clusters[0].capacity_j / DAY_S / days for days in (longest_days, shortest_days)]
    stretched_w = np.interp(drains_w, (min(drains_w), max(drains_w)), ends_w).tolist()
    clusters = zip(site.clusters, stretched_w, strict=True)
    return site.model_copy(
        update={"clusters": tuple(c.model_copy(update={"drain_w": w}) for c, w in clusters)}
    )


def _longest_spell_s(season: Season, site: Site) -> float:
    flyable = windows(season.weather, site.flight, season.start_s, season.end_s)
    return float(np.diff([season.start_s, *np.ravel(flyable), season.end_s])[::2].max())
