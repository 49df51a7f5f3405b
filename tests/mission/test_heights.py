"""Heights allow for the barometer. The true ones here come from the hypsometric equation."""

import numpy as np
import pytest

from skymule.mission.model.altimetry import pad_error_m
from skymule.mission.planner import make_plan
from skymule.site.elevation_files import load_terrain
from tests.sites import GROUND_M, MAP, cluster, site, write_terrain


def on_a_slope(tmp_path, rise_m, visit="land", **flight):
    terrain = write_terrain(tmp_path / "t.tif", lambda east, north: north * rise_m / 2000)
    built = site([cluster("a", 0, 2000, visit=visit)], terrain=terrain, **flight)
    return make_plan(built, load_terrain(built))


def true_heights_m(plan, air_c):
    (sortie,) = plan.sorties
    points = sortie.track.at(np.arange(0, sortie.track.duration_s))
    points = points[(points[:, 1] > 3) & (points[:, 1] < 1997)]
    climbed_m = (points[:, 2] - GROUND_M) * (air_c + 273.15) / (288.15 - 6.5)
    return GROUND_M + climbed_m - load_terrain(plan.site).height_m(*MAP.to_degrees(points))


@pytest.mark.parametrize("air_c", [-16, 28])
@pytest.mark.parametrize("rise_m", [-250, 180])
def test_clearance_and_ceiling_hold_in_cold_and_in_warm_air(tmp_path, rise_m, air_c):
    plan = on_a_slope(tmp_path, rise_m)
    heights_m = true_heights_m(plan, air_c)
    assert 45 < heights_m.min() < heights_m.max() < 115
    assert plan.warnings == ()


def test_a_site_that_knows_its_air_flies_lower(tmp_path):
    vague, known = on_a_slope(tmp_path, 180), on_a_slope(tmp_path, 180, coldest_c=5, warmest_c=12)
    highest_m = [plan.sorties[0].track.points[:, 2].max() for plan in (vague, known)]
    assert highest_m[0] - highest_m[1] > 15


def test_a_long_sortie_flies_higher():
    def level_m(**keys):
        built = site([cluster("a", 0, 300, **keys)])
        return make_plan(built, load_terrain(built)).sorties[0].items[1].alt_m

    three_hours = {"capacity_j": 4400, "residual_j": 80}
    assert level_m(**three_hours) - level_m() == pytest.approx(3 * 9.2, abs=3)


def test_a_sortie_longer_than_was_guessed_is_planned_again(monkeypatch):
    monkeypatch.setattr("skymule.mission.routing.routes.longest_sortie_s", lambda site: 60)
    built = site([cluster("a", 0, 300, capacity_j=4400, residual_j=80)])
    assert make_plan(built, load_terrain(built)).sorties[0].items[1].alt_m > GROUND_M + 45 + 27


def test_where_the_ceiling_leaves_no_room_the_plan_says_so_and_then_refuses(tmp_path):
    low, high = on_a_slope(tmp_path, 400, ceiling_m=95).warnings
    assert "in the worst air the clearance is 3" in low
    assert "past ceiling_m" in high
    (unserved,) = on_a_slope(tmp_path, 400, ceiling_m=70).unserved
    assert "barometer" in unserved.reason


def test_a_hover_lower_than_the_error_draws_a_warning(tmp_path):
    assert on_a_slope(tmp_path, 0, "hover").warnings == ()
    assert "may touch the ground" in on_a_slope(tmp_path, 100, "hover").warnings[0]


def test_a_hover_that_only_warm_air_can_spoil_draws_the_warning_too(tmp_path):
    plan = on_a_slope(tmp_path, 100, "hover", coldest_c=10, warmest_c=35)
    assert "too high to charge" in plan.warnings[0]


def test_the_error_accepted_on_the_pad_follows_from_the_lowest_height():
    built = site([cluster("a", 0, 99), cluster("b", 0, 199, visit="hover", hover_m=3)])
    assert [pad_error_m(built.flight, built.clusters[:n]) for n in (1, 2)] == [5, 1]
