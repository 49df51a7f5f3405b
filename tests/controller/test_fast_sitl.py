"""A SITL that the user started with --speedup."""

import asyncio
from types import SimpleNamespace

import pytest

from skymule.controller.autopilot import parameters
from skymule.controller.autopilot.streams import Streams
from skymule.controller.phase import Outcome, Phase
from skymule.mavlink.codec import mav
from skymule.sitl.copter import copter
from skymule.sitl.copter.stock import STOCK
from tests.controller.test_check import check, stock
from tests.flying import Flying, on_the_bench, until
from tests.sites import cluster, low_site, site, uav

NEAR = [cluster("a", 0, 100)]


@pytest.fixture
def ten_times_as_fast(monkeypatch):
    """The copters' clock alone, as with a SITL that the user started."""
    clock = SimpleNamespace(time=lambda: asyncio.get_running_loop().time() * 10)
    fast = SimpleNamespace(sleep=lambda s: asyncio.sleep(s / 10), get_running_loop=lambda: clock)
    monkeypatch.setattr(copter, "asyncio", fast)
    monkeypatch.setitem(STOCK, "SIM_SPEEDUP", 10)


def test_a_fast_sitl_hovers_long_and_flies_again_by_its_own_clock(tmp_path, ten_times_as_fast):
    long_hover = cluster("a", 0, 100, visit="hover", capacity_j=130, residual_j=0)
    described = low_site(
        [long_hover, cluster("b", 0, -100)], [uav(battery_wh=80, pad_charge_w=500)]
    )
    flown = Flying(described, tmp_path, settings={"one_per_trip": True}).fly(limit_s=150)
    assert (flown.outcomes, flown.charged) == ([Outcome.COMPLETED] * 2, {"a", "b"})
    assert flown.alarms == []


def test_a_fast_sitl_does_not_wait_by_our_clock_for_its_first_turn(tmp_path, ten_times_as_fast):
    crossing = [cluster("a", 40, 60), cluster("b", -30, 60)]
    described = low_site(crossing, [uav(1), uav(2, 10)])
    flown = Flying(described, tmp_path, settings={"one_per_trip": True}).fly(limit_s=70)
    assert {each.job.sortie.uav.name for each in flown.endings} == {"uav1", "uav2"}
    assert (flown.charged, flown.all_home) == ({"a", "b"}, True)


def test_a_real_aircraft_is_never_taken_to_be_fast(real, ten_times_as_fast):
    async def errand(sim, vehicle):
        Streams(vehicle, mav.MAVLink_sys_status_message).tend()
        await asyncio.sleep(4)
        await parameters.read(vehicle, [])
        return vehicle.seems_fast, vehicle.speedup

    assert on_the_bench(site(NEAR), errand) == (True, 1)


def test_a_fast_sitls_link_failsafe_is_given_time(tmp_path, ten_times_as_fast):
    problems, said = check(stock(site(NEAR), FS_GCS_ENABLE=6, SIM_SPEEDUP=12), site(NEAR), tmp_path)
    assert (problems, "uav1: FS_GCS_TIMEOUT 5 -> 60" in said) == ([], True)


def test_a_fast_sitl_stays_paused_and_then_serves_its_cluster(tmp_path, ten_times_as_fast):
    flown = Flying(low_site([cluster("a", 0, 500)]), tmp_path)

    async def script():
        await until(lambda: "uav1" in flown.field.truths and flown.truth().point[1] > 30)
        flown.give("pause", "uav1")
        await asyncio.sleep(6)
        assert flown.aircraft().phase is Phase.PAUSED
        flown.give("resume", "uav1")

    flown.fly(script, limit_s=200)
    assert (flown.outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})


@pytest.mark.parametrize("down_s", [0, 3])
def test_a_restart_in_a_fast_sitls_hover_recalls_nothing(tmp_path, ten_times_as_fast, down_s):
    long_hover = cluster("a", 0, 100, visit="hover", capacity_j=130, residual_j=0)
    flown = Flying(low_site([long_hover], [uav(battery_wh=80)]), tmp_path)

    async def script():
        await until(flown.is_charging)
        await asyncio.sleep(12)
        await flown.restart(down_s)
        await asyncio.sleep(3)
        assert flown.aircraft().vehicle.speedup == pytest.approx(10, rel=0.1)

    flown.fly(script, limit_s=150)
    assert (flown.outcomes, flown.charged, flown.alarms) == ([Outcome.COMPLETED], {"a"}, [])


def test_a_fast_sitl_recharges_by_its_own_clock_after_a_restart(tmp_path, ten_times_as_fast):
    described = low_site([*NEAR, cluster("b", 0, -100)], [uav(pad_charge_w=200)])
    flown = Flying(described, tmp_path, settings={"one_per_trip": True})

    async def script():
        await until(lambda: flown.endings)
        await flown.restart()
        await until(lambda: len(flown.launches) == 2, timeout_s=90)

    assert flown.fly(script).charged == {"a", "b"}
