"""Batteries, monitors and wind, on the built-in copter."""

import asyncio

import pytest

from skymule.controller.phase import Outcome, Phase
from skymule.controller.sky.wind import Wind
from skymule.mavlink.codec import mav
from skymule.mavlink.items import Command
from skymule.mavlink.modes import Mode
from skymule.mission.planner import make_plan
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Flight
from skymule.sitl.loops import VirtualLoop
from tests.flying import Flying, day_with, until
from tests.sites import cluster, low_site, site, uav


def launched_s(flown):
    return [event.unix_s for event in flown.events if "launched for" in event.text]


@pytest.mark.parametrize("chemistry", ["lipo", "li-ion", "linear"])
@pytest.mark.parametrize("range_m", [300, 1e6], ids=["unheard", "heard"])
def test_a_sound_battery_flies_its_whole_budget_and_is_not_recalled(tmp_path, chemistry, range_m):
    built = site([cluster("a", 0, 4400)], [uav(battery_wh=125, chemistry=chemistry)])
    flown = Flying(built, tmp_path, day=day_with(built, radio_range_m=range_m)).fly()
    assert flown.ledger.plans[0].sorties[0].track.energy_wh > 125 * 0.7
    assert (flown.outcomes, flown.charged, flown.alarms) == ([Outcome.COMPLETED], {"a"}, [])


def test_a_monitor_that_counts_nothing_is_not_launched(tmp_path):
    built = low_site([cluster("a", 0, 200)])
    day = day_with(built, counts_energy=False, counts_charge=False)
    flown = Flying(built, tmp_path, day=day).fly()
    assert flown.outcomes == [Outcome.NOT_LAUNCHED]
    assert "counts neither energy nor charge" in flown.alarms[0]


def test_waits_on_the_pad_do_not_grow_where_the_monitor_refuses_a_reset(tmp_path):
    built = low_site([cluster(f"c{n}", 30 * n, 150) for n in range(4)], [uav(pad_charge_w=300)])
    day = day_with(built, resets=False)
    times_s = launched_s(Flying(built, tmp_path, day=day, settings={"one_per_trip": True}).fly())
    assert times_s[3] - times_s[2] == pytest.approx(times_s[1] - times_s[0], rel=0.1)


@pytest.mark.parametrize(("north_m", "served"), [(1500, {"a"}), (4400, set())])
def test_a_wind_under_the_limit_is_planned_for_before_any_launch(tmp_path, north_m, served):
    built = site(
        [cluster("a", 0, north_m)], [uav(battery_wh=125, landing_wind_mps=9)], wind_limit_mps=8
    )
    flown = Flying(built, tmp_path, day=day_with(built, {"wind": (7.5, 180)})).fly()
    assert flown.charged == served
    assert [ending.job.flight.wind_mps for ending in flown.endings] == [8] * len(served)
    assert served or "in a wind of 8 m/s" in flown.ledger.unserved["a"]
    assert flown.all_home


def test_a_tailwind_that_rises_after_the_launch_is_counted_on_for_the_way_home(tmp_path):
    aircraft = uav(battery_wh=125, landing_wind_mps=12)
    flown = Flying(site([cluster("a", 0, 4400)], [aircraft], wind_limit_mps=8), tmp_path)

    async def script():
        await until(flown.is_airborne)
        flown.field.day.air.wind = 11, 180
        await until(lambda: flown.endings)
        flown.give("recall", "uav1")

    flown.fly(script)
    assert "Wh left and needs" in flown.endings[0].reason
    assert flown.all_home


@pytest.mark.parametrize(
    ("planned", "measured", "outgrown"),
    [
        ((0, None), (0.4, 90), False),
        ((0, None), (3, 90), True),
        ((6, None), (6, None), False),
        ((6, 270), (4, 275), False),
        ((6, 270), (0, None), False),
        ((6, 270), (4, 90), True),
        ((6, 270), (4, None), True),
        ((6, 270), (8, 270), True),
    ],
)
def test_a_plan_holds_for_less_wind_but_not_for_another_side(planned, measured, outgrown):
    async def main():
        wind = Wind(flight := Flight(wind_mps=planned[0], wind_from_deg=planned[1]))
        wind.read(*measured)
        return wind.outgrew(flight), wind.outgrew(wind.to_plan_for())

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        assert runner.run(main()) == (outgrown, False)


def test_a_stay_seen_with_the_charger_off_is_not_credited(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 150)]), tmp_path)

    async def script():
        await until(flown.is_charging)
        flown.pilot().relays = 0

    flown.fly(script)
    assert (flown.outcomes, flown.charged) == ([Outcome.ABORTED, Outcome.COMPLETED], {"a"})


def test_a_failsafe_swallowed_at_the_last_cluster_leaves_the_stay_whole(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 150)]), tmp_path)

    async def script():
        await until(flown.is_charging)
        flown.sim.set_parameter("uav1", "BATT_LOW_MAH", 11_900)

    assert (flown.fly(script).outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})


def test_a_visit_seen_to_be_missed_stays_so_after_a_restart(tmp_path):
    flown = Flying(site([cluster("a", 0, 600)]), tmp_path)

    async def script():
        await until(flown.is_charging)
        flown.pilot().relays = 0
        await until(lambda: flown.aircraft().phase is Phase.HOMEBOUND)
        await flown.kill()
        flown.start()

    flown.fly(script)
    assert (flown.outcomes, flown.charged) == ([Outcome.ABORTED, Outcome.COMPLETED], {"a"})


def test_a_critical_battery_over_the_pad_is_an_alarm_but_needs_no_person(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 150)]), tmp_path)

    async def script():
        await until(flown.is_charging)
        await until(lambda: flown.is_airborne() and flown.truth().point[1] < 0.1)
        flown.pilot().battery.left_wh = 12

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert "is in LAND" in flown.alarms[-1]
    assert flown.grounded == {}


@pytest.mark.parametrize("wear", [0.66, 0.7, 0.74, 0.78])
def test_a_turn_unseen_before_the_last_cluster_is_not_taken_for_a_visit(tmp_path, wear):
    clusters = [cluster("a", -400, 500), cluster("b", 0, 700), cluster("c", 400, 500)]
    built = site(clusters, [uav(battery_wh=95, chemistry="lipo")])
    flown = Flying(built, tmp_path, day=day_with(built, capacity_share=wear, radio_range_m=200))

    async def script():
        await until(lambda: flown.endings)
        (ending,) = flown.endings
        assert {ending.job.sortie.clusters[n] for n in ending.served} <= flown.charged
        flown.give("recall", "uav1")

    assert flown.fly(script).all_home


def test_no_launch_in_more_wind_than_it_can_land_in(tmp_path):
    built = low_site([cluster("a", 0, 200)], wind_limit_mps=9)
    flown = Flying(built, tmp_path, day=day_with(built, {"wind": (8, 0)}))

    async def script():
        await asyncio.sleep(300)
        assert "6.2 m/s that it can land in" in flown.aircraft().detail
        flown.field.day.air.wind = 5, 0

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    planned = make_plan(low_site([cluster("a", 0, 200)], wind_mps=8), flown.terrain)
    assert "may lean too far" in planned.warnings[0]


def test_what_a_passing_wind_put_out_of_range_is_served_after_it(tmp_path):
    clusters = [cluster("near", 0, -200), cluster("far", 0, 4400)]
    built = site(clusters, [uav(battery_wh=125)], wind_limit_mps=8)
    flown = Flying(built, tmp_path, day=day_with(built, {"wind": (5, 0)}))

    async def script():
        await until(flown.is_airborne)
        assert list(flown.controller.record.rounds.unserved()) == ["far"]
        flown.field.day.air.wind = 0, 0

    assert (flown.fly(script).charged, flown.ledger.unserved) == ({"near", "far"}, {})


def test_a_leg_has_one_speed_both_ways_since_a_turn_keeps_it():
    built = site([cluster("a", 0, 2500)], [uav(battery_wh=150)], wind_mps=6, wind_from_deg=0)
    items = make_plan(built, load_terrain(built)).sorties[0].items
    speeds = {i.params[1] for i in items if (i.command, i.params[0]) == (Command.CHANGE_SPEED, 1)}
    assert speeds == {8}


LONG_TWO = site([cluster("a", 0, 900), cluster("b", 0, -900)], [uav(battery_wh=57)])


def test_a_voltage_that_reads_low_costs_range_but_grounds_nothing(tmp_path):
    flown = Flying(LONG_TWO, tmp_path, day=day_with(LONG_TWO, volts_scale=0.99)).fly()
    assert (flown.charged, flown.alarms) == ({"a", "b"}, [])
    assert any("BATT_VOLT_MULT" in event.text for event in flown.events)


def test_a_failsafe_that_only_a_person_could_clear_is_not_set_off(tmp_path):
    day = day_with(LONG_TWO, resets=False)
    flown = Flying(LONG_TWO, tmp_path, day=day, parameters={"BRD_SAFETY_DEFLT": 1}).fly()
    assert flown.outcomes == [Outcome.COMPLETED] * 2


def test_a_count_below_zero_is_a_count(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 200)]), tmp_path)
    flown.pilot().battery.counted_wh, flown.pilot().battery.counted_mah = -3, -130
    assert flown.fly().outcomes == [Outcome.COMPLETED]


def test_a_return_ordered_while_the_controller_is_down_earns_no_credit(tmp_path):
    flown = Flying(site([cluster("a", 0, 3000)]), tmp_path)

    async def script():
        await until(flown.is_airborne)
        await flown.kill()
        await until(lambda: flown.truth().point[1] > 2900)
        flown.order(mav.MAV_CMD_DO_SET_MODE, 1, Mode.AUTO_RTL)
        await until(lambda: not flown.pilot().armed)
        flown.start()

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]


def test_a_slow_way_home_after_a_failsafe_is_not_taken_for_the_visit(tmp_path):
    built = site([cluster("a", 0, 1500)])
    flown = Flying(built, tmp_path, day=day_with(built, radio_range_m=50))

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 1300)
        flown.order(mav.MAV_CMD_DO_CHANGE_SPEED, 1, 4)
        flown.sim.set_parameter("uav1", "BATT_LOW_MAH", 11_900)

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
