import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from skymule.mission import paper
from skymule.mission.strategy import Strategy
from skymule.site.reader import load_site
from tests.sites import SHARED, cluster, needs_shared, site, uav

tables = st.integers(1, 8).flatmap(
    lambda clusters: st.lists(
        st.lists(st.none() | st.integers(0, 20).map(float), min_size=clusters, max_size=clusters),
        min_size=1,
        max_size=5,
    )
)


def optimum_by_linear_programming(table):
    """Equation 5, handed to HiGHS as it stands."""
    values = np.array([[value or 0 for value in row] for row in table], dtype=float)
    one_uav_each = LinearConstraint(np.tile(np.eye(values.shape[1]), len(values)), ub=1)
    return -milp(-values.ravel(), constraints=one_uav_each, integrality=1, bounds=Bounds(0, 1)).fun


def test_the_equations_on_numbers_small_enough_to_check_by_hand():
    built = site([cluster("a", 0, 700, residual_j=[40, 64, 70], data_kb=260)])
    pair = built.uavs[0], built.clusters[0]
    assert paper.charge_time_s(*pair) == pytest.approx(36 / 1.2)
    assert paper.travel_time_s(*pair) == pytest.approx(1400 / 14, abs=0.01)
    assert paper.utility(*pair) == pytest.approx(260 / 130, abs=1e-3)


@given(tables)
def test_greedy_is_the_exact_optimum(table):
    total = paper.total_utility(table, paper.greedy(table))
    assert total == pytest.approx(optimum_by_linear_programming(table))


@given(tables, st.sampled_from(["greedy", "one-side", "random"]))
def test_every_acceptable_cluster_gets_one_acceptable_uav(table, strategy):
    matching = paper.match(table, Strategy(strategy))
    wanted = {c for row in table for c, value in enumerate(row) if value is not None}
    assert set(matching) == wanted
    assert all(table[u][c] is not None for c, u in matching.items())


def test_in_one_side_a_refused_uav_has_spent_its_turn():
    assert paper.one_side([[9, 8, 7], [9, 1, 2]]) == {0: 0, 1: 0, 2: 1}


def test_exact_ties_share_the_work():
    assert sorted(paper.greedy([[5.0] * 6] * 3).values()) == [0, 0, 1, 1, 2, 2]


def test_random_follows_its_seed():
    table = [[1.0] * 30] * 4
    assert paper.at_random(table, 1) == paper.at_random(table, 1) != paper.at_random(table, 2)


def test_a_full_cluster_on_the_pad_has_a_finite_utility():
    built = site([cluster("a", 0, 0, residual_j=70)], [uav()])
    assert np.isfinite(paper.utilities(built)[0][0])


@needs_shared
@pytest.mark.parametrize(("strategy", "utility"), [("greedy", 206.898), ("one-side", 203.251)])
def test_the_reference_site_gives_the_reference_utility(strategy, utility):
    table = paper.utilities(load_site(SHARED / "sites/paper-5x40.toml"))
    assert paper.total_utility(table, paper.match(table, Strategy(strategy))) == pytest.approx(
        utility, abs=5e-4
    )
