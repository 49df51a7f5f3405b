"""Dispatch by forecast beside the best `launch_below`, on winters with long unflyable spells.

python -m benchmarks.hard_winters [FOLDER]

FOLDER has a weather file for each station. Tune on `TUNING` alone, and never on `HELD_OUT`.
The three Rofental stations share their storms, so no year of theirs is in both halves.
"""

import copy
import math
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.seasons import ALPS, SITE
from benchmarks.sites import machine
from skymule.dispatch.dispatcher import Dispatcher
from skymule.season.forecasts import Forecast
from skymule.season.rehearsal import Season, rehearse
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Site
from skymule.site.reader import load_site
from skymule.weather.limits import windows
from skymule.weather.reader import weather_for
from skymule.weather.series import DAY_S

DAYS = 180
LEAST_SPELL_DAYS = 9
LIFETIMES_DAYS = 9, 22
THRESHOLDS = 0.3, 0.4, *(n / 40 for n in range(18, 36))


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


class Figures(NamedTuple):
    flat_h: float
    sorties: float
    airborne_h: float
    caught: float
    """Sorties during which the weather turned."""

    def __str__(self) -> str:
        return "{:.0f} flat hours, {:.0f} sorties of {:.0f} hours, {:.0f} caught".format(*self)


def main(folder: Path) -> None:
    site = with_lifetimes(load_site(SITE), *LIFETIMES_DAYS)
    dispatcher = Dispatcher(site, load_terrain(site), rehearsal=True)
    for half, winters in ("Tuning", TUNING), ("Held out", HELD_OUT):
        found = []
        for winter in winters:
            title = f"{winter.station} {winter.year}"
            if not (folder / f"{winter.station}.csv").exists():
                print(f"{title}: left out, for {folder} has no file of that station")
                continue
            season, steps = hard_season(winter, folder, site)
            print(f"{title}, made worse {steps} times")
            found.append(compare(dispatcher, season))
            _show(found[-1])
        if found:
            print(f"{half}: {len(found)} winters")
            _show({name: Figures(*np.sum([f[name] for f in found], axis=0)) for name in found[0]})


def compare(dispatcher: Dispatcher, season: Season) -> dict[str, Figures]:
    realistic = replace(season, forecast=Forecast.REALISTIC)
    perfect = replace(season, forecast=Forecast.PERFECT)
    found = {"realistic": figures(dispatcher, realistic)}
    rivals = []
    for threshold in THRESHOLDS:
        rival = figures(_with_launch_below(dispatcher, threshold), season)
        if rival.sorties > found["realistic"].sorties:
            break
        rivals.append(rival)
    found |= {
        "best launch_below": min(rivals),
        "launch_below 0.9": figures(_with_launch_below(dispatcher, 0.9), season),
        "realistic, another seed": figures(dispatcher, replace(realistic, seed=1)),
        "perfect": figures(dispatcher, perfect),
    }
    with patch("skymule.dispatch.dispatcher.fine_until_s", lambda *_: math.inf):
        found["realistic, flying into turns"] = figures(dispatcher, realistic)
        found["perfect, flying into turns"] = figures(dispatcher, perfect)
    return found


def figures(dispatcher: Dispatcher, season: Season) -> Figures:
    outcome = rehearse(dispatcher, season)
    turned = [sortie.weather_turned for sortie in outcome.sorties]
    return Figures(outcome.flat_cluster_hours, len(turned), outcome.airborne_hours, sum(turned))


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


def _with_launch_below(dispatcher: Dispatcher, share: float) -> Dispatcher:
    """It shares the routes that have been found."""
    other, flight = copy.copy(dispatcher), dispatcher.site.flight
    changed = {"flight": flight.model_copy(update={"launch_below": share})}
    other.site = dispatcher.site.model_copy(update=changed)
    return other


def _show(found: dict[str, Figures]) -> None:
    best_h = max(found["best launch_below"].flat_h, 1)
    for name, each in found.items():
        print(f"  {name}: {each}; {each.flat_h / best_h:.0%} of the flat hours", flush=True)


if __name__ == "__main__":
    print(machine())
    main(Path(sys.argv[1]) if sys.argv[1:] else ALPS.parent)
