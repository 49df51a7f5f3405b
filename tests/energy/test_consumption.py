"""Telling what an aircraft draws from what the wind does."""

import pytest

from skymule.energy.consumption import Consumption, Draw
from skymule.mission.planner import make_plan
from skymule.mission.prediction.way_home import budget_for
from skymule.site.elevation_files import load_terrain
from tests.sites import MAP, cluster, site

SITE = site([cluster("a", 0, 2000)])
CALM, HEAD_WIND_OUT = 0, 13


@pytest.fixture(scope="module")
def budget():
    (sortie,) = make_plan(SITE, load_terrain(SITE)).sorties
    return budget_for(sortie.items, sortie.uav, SITE.flight, MAP)


def followed(budget, until_s, wind, factor, from_s=0, consumption=None):
    consumption = consumption or Consumption(Draw(), 355)
    for time_s in range(from_s, until_s):
        consumption.follow(budget, time_s, time_s, budget.used(time_s)[wind] * factor)
    return consumption


@pytest.mark.parametrize(("wind", "factor"), [(CALM, 1), (CALM, 1.25), (HEAD_WIND_OUT, 1)])
def test_the_way_out_shows_what_the_way_home_will_take(budget, wind, factor):
    expected_wh = followed(budget, 200, wind, factor).expected_wh(budget.to_finish(200))
    assert expected_wh == pytest.approx(budget.to_finish(200)[wind] * factor, rel=0.12)


@pytest.mark.parametrize(("wind", "factor"), [(CALM, 1.25), (HEAD_WIND_OUT, 1)])
def test_a_round_trip_tells_a_hungry_aircraft_from_a_wind(budget, wind, factor):
    draw = followed(budget, 450, wind, factor).draw
    assert (draw.factor, draw.has_risen) == (pytest.approx(factor, abs=0.05), factor > 1)


def test_an_old_count_that_comes_with_a_new_position_teaches_nothing(budget):
    consumption = Consumption(Draw(), 355)
    consumption.follow(budget, 300, 300, budget.used(100)[CALM])
    draw = followed(budget, 320, CALM, 1, from_s=301, consumption=consumption).draw
    assert draw.factor == pytest.approx(1, abs=0.05)


def test_a_pause_is_not_taken_for_hunger(budget):
    consumption = followed(budget, 100, CALM, 1)
    for time_s in range(120, 140):
        consumption.follow(budget, time_s, time_s + 60, budget.used(time_s)[CALM] + 355 / 60)
    assert consumption.draw.factor == pytest.approx(1, abs=0.05)
