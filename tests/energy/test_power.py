"""The power of flight, against momentum theory and tables of the atmosphere."""

import numpy as np
import pytest

from skymule.energy.air import density
from skymule.energy.performance import Performance
from skymule.energy.wind import stated_winds
from skymule.mission.planner import fleet_of, make_plan
from skymule.site.elevation_files import load_terrain
from tests.sites import at, cluster, ridge, site, uav, write_terrain


def aircraft(pad_m=1000, flight=None, **keys):
    built = site([cluster("a", 0, 100)], [uav(**keys)], **flight or {})
    return Performance(built.uavs[0], built.flight, pad_m)


def sortie_from(pad_m, flight=None, **keys):
    one = uav(pad=at(0, 0) | {"alt_m": pad_m}, **keys)
    built = site([cluster("a", 0, 1000, visit="hover")], [one], **flight or {})
    return make_plan(built, load_terrain(built)).sorties[0]


@pytest.mark.parametrize(("alt_m", "kg_per_m3"), [(0, 1.225), (1000, 1.112), (3000, 0.909)])
def test_the_density_is_the_standard_atmospheres(alt_m, kg_per_m3):
    assert density(alt_m) == pytest.approx(kg_per_m3, abs=0.001)


@pytest.mark.parametrize(
    "keys", [{}, {"induced_share": 0.1}, {"mass_kg": 3, "rotors": 4, "rotor_diameter_m": 0.38}]
)
@pytest.mark.parametrize("cruise_w", [300, 400, 900])
def test_the_three_powers_hold_at_the_pad(keys, cruise_w):
    watts = aircraft(cruise_w=cruise_w, **keys).watts
    powers = [watts(*state, 1000) for state in ((0, 0), (14, 0), (0, 2.5))]
    assert powers == pytest.approx([355, cruise_w, 470])


def test_a_slow_cruise_is_cheaper_than_a_hover_and_a_fast_one_dearer():
    watts = [aircraft().watts(speed, 0, 1000) for speed in (7, 0, 14, 18)]
    assert watts == sorted(watts)


def test_a_hover_takes_13_percent_more_at_3000_m_than_at_500():
    assert aircraft(3000, measured_at_m=500).hover_w(3000) / 355 == pytest.approx(1.133, abs=0.002)


def test_power_grows_with_the_weight_to_the_power_of_one_and_a_half():
    power = aircraft().power
    assert power.watts(0, 0, power.density, 1.2) == pytest.approx(355 * 1.2**1.5)


def test_a_sortie_costs_more_in_thin_air_and_in_warm_air():
    def wh(*arguments, **keys):
        return sortie_from(*arguments, **keys).track.energy_wh

    low, high = (wh(pad_m, measured_at_m=500) for pad_m in (500, 3000))
    assert 1.06 < high / low < 1.14
    assert wh(3000) == pytest.approx(wh(3000, measured_at_m=3000))
    cold, warm = (aircraft(flight={"warmest_c": c}).hover_w(1000) for c in (8.5, 35))
    assert (cold, warm) == pytest.approx((355, 355 * (308.15 / 281.65) ** 0.5))


def test_a_planned_wind_never_makes_a_hover_cheaper():
    assert aircraft(flight={"wind_mps": 6}).hover_w(1000) == pytest.approx(355)


def test_no_round_trip_has_the_wind_ahead_both_ways():
    sortie, windy = sortie_from(1000), aircraft(flight={"wind_mps": 4})
    used_wh = sortie.track.used_in(stated_winds(windy.flight), windy)[:, -1]
    calm_wh = sortie.track.used_in(np.zeros((1, 2)), windy)[0, -1]
    assert calm_wh == pytest.approx(sortie.track.energy_wh, rel=0.03)
    assert calm_wh < used_wh.max() < calm_wh * 1.05


def test_like_aircraft_share_tables_only_where_their_air_is_alike(tmp_path):
    terrain = write_terrain(tmp_path / "t.tif", ridge(1500, 600, width_m=900))
    pads = [uav(n + 1, 0, north) for n, north in enumerate((-1000, 200, 1500))]
    built = site([cluster("a", 300, 0)], pads, terrain=terrain)
    low, near, high = fleet_of(built, load_terrain(built), {})
    assert low.hops is near.hops is not high.hops
    assert near.budget_wh < low.budget_wh == high.budget_wh
