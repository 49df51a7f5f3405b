import pytest

from skymule.energy.chemistry import charge_share, resting_volts
from tests.sites import cluster, site, uav


def aircraft(**keys):
    return site([cluster("a", 0, 100)], [uav(**keys)]).uavs[0]


@pytest.mark.parametrize(("empty_v", "share"), [({}, 0.5), ({"cell_empty_v": 3.55}, 0.2 / 0.65)])
def test_a_site_that_names_no_chemistry_keeps_its_straight_line(empty_v, share):
    assert charge_share(aircraft(**empty_v), 6 * 3.75) == pytest.approx(share)


@pytest.mark.parametrize(("chemistry", "share"), [("lipo", 0.25), ("li-ion", 0.5)])
def test_one_voltage_means_another_charge_in_each_chemistry(chemistry, share):
    assert charge_share(aircraft(chemistry=chemistry), 6 * 3.75) == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("chemistry", ["linear", "lipo", "li-ion"])
@pytest.mark.parametrize("full_v", [4.1, 4.2, 4.35])
def test_a_curve_runs_from_the_empty_voltage_to_the_full_one(chemistry, full_v):
    pack = aircraft(chemistry=chemistry, cell_full_v=full_v)
    assert resting_volts(pack, 0) == pytest.approx(6 * pack.cell_empty_v)
    assert resting_volts(pack, 1) == pytest.approx(6 * full_v)
    assert charge_share(pack, resting_volts(pack, 0.37)) == pytest.approx(0.37)
