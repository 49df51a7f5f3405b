"""Batteries that sag, wear or fail, monitors that drop out, and aircraft that draw more."""

import asyncio
import math

import numpy as np
import pytest

from skymule.controller.phase import Outcome
from skymule.mavlink.items import Command
from skymule.mavlink.modes import Mode
from skymule.mission.landing_places import landing_places
from skymule.mission.planner import make_plan
from skymule.site.elevation_files import load_terrain
from skymule.site.model import LandingPlace
from skymule.sitl import arducopter as sitl
from tests.flying import Flying, day_with, until
from tests.onboard.test_supervisor import weaken
from tests.sites import MAP, at, box, cluster, site, uav, write_terrain

FULL = {"residual_j": 70, "data_kb": 0}
HOUR_S = 3600


def usable_wh(flown):
    return flown.status()["aircraft"][0]["usable_wh"]


def serving(built, folder, **keys):
    flown = Flying(built, folder, settings={"forever": True}, **keys)
    flown.leaps = True
    return flown


async def send(flown, name):
    ended = len(flown.endings)
    flown.give("send", cluster=name)
    await until(lambda: len(flown.endings) > ended, 2 * HOUR_S)
    return flown.endings[-1]


async def cut_the_link_at_the_launch(flown):
    await until(lambda: "uav1" in flown.field.truths and not flown.truth().landed, every_s=0.1)
    flown.sim.antennas["uav1"].reachable = False
    await until(flown.is_airborne)


async def hear_it_again_once_down(flown, *, after):
    await until(after)
    await until(lambda: flown.truth().landed)
    await asyncio.sleep(15)
    flown.sim.antennas["uav1"].reachable = True


COLD = site([cluster("a", 0, 1700, residual_j=20)], [uav(battery_wh=125, chemistry="lipo")])


def test_a_cold_used_battery_that_has_the_energy_serves_its_cluster(tmp_path):
    day = day_with(COLD, {"warmer_k": -32}, capacity_share=0.7, radio_range_m=400)
    flown = Flying(COLD, tmp_path, day=day).fly()
    assert (flown.outcomes, flown.charged, flown.all_home) == ([Outcome.COMPLETED], {"a"}, True)


def test_the_next_failsafes_allow_for_that_sag_before_the_launch_also_after_a_restart(tmp_path):
    day, critical_v = day_with(COLD, {"warmer_k": -32}, capacity_share=0.7), []

    def fly():
        flown = Flying(COLD, tmp_path, day=day)
        pilot = flown.pilot()
        pilot.on_launch = lambda: critical_v.append(pilot.parameters["BATT_CRT_VOLT"] / 6)
        return flown.fly()

    fly(), fly()
    assert critical_v[1] < critical_v[0] - 0.03


def test_a_sagging_battery_that_has_the_energy_comes_home_with_the_link_cut(
    tmp_path, binary, monkeypatch
):
    frame_model = sitl.frame_model
    monkeypatch.setattr(sitl, "frame_model", lambda *a: frame_model(*a) | {"refBatRes": 0.13})
    built = site([cluster("a", 0, 1200)], [uav(battery_wh=120, chemistry="li-ion")])
    day = day_with(built, {} if binary else {"warmer_k": -45})
    flown = Flying(built, tmp_path, binary, day=day)

    async def script():
        await cut_the_link_at_the_launch(flown)
        await hear_it_again_once_down(
            flown, after=lambda: flown.charged and flown.truth().point[1] < 5
        )
        await until(lambda: flown.endings)
        flown.give("ground", "uav1")

    flown.fly(script)
    assert (flown.charged, flown.all_home) == ({"a"}, True)


@pytest.mark.parametrize("chemistry", ["li-ion", "lipo"])
def test_a_battery_that_runs_out_lands_under_control_with_the_link_cut(tmp_path, binary, chemistry):
    if binary and chemistry == "lipo":
        pytest.skip("SITL's cells are lithium-ion")
    built = site([cluster("a", 0, 1500)], [uav(battery_wh=90, chemistry=chemistry)])
    flown = Flying(built, tmp_path, binary)

    async def script():
        await cut_the_link_at_the_launch(flown)
        await until(lambda: flown.charged and flown.is_airborne())
        weaken(flown, 0.2)
        await hear_it_again_once_down(flown, after=lambda: True)

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert not flown.record.crashed
    assert flown.record.hardest_touchdown_mps < 1.8


@pytest.mark.parametrize("payload", [False, True], ids=["heard", "payload"])
def test_a_low_failsafe_in_a_long_descent_turns_back_what_could_not_climb_out(tmp_path, payload):
    terrain = write_terrain(tmp_path / "t.tif", lambda e, n: np.interp(n, [50, 350], [0, -35]))
    built = site([cluster("a", 0, 400)], [uav(battery_wh=75, chemistry="lipo")], terrain=terrain)
    range_m = 60 if payload else math.inf
    day = day_with(built, {"warmer_k": -25}, capacity_share=0.55, radio_range_m=range_m)
    flown = Flying(built, tmp_path / "run", ferry=payload, day=day)

    async def script():
        await until(lambda: flown.endings)
        flown.give("ground", "uav1")

    assert flown.fly(script).all_home
    assert flown.endings[0].reason == "its battery is low"


def test_a_large_battery_that_fails_unheard_on_the_way_out_turns_back(tmp_path):
    built = site([cluster("a", 0, 2500)], [uav(chemistry="li-ion")])
    flown = Flying(built, tmp_path, day=day_with(built, radio_range_m=100))

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 1200)
        weaken(flown, 0.17)
        await until(lambda: flown.endings)
        flown.give("ground", "uav1")

    assert (flown.fly(script).charged, flown.all_home) == (set(), True)


@pytest.mark.parametrize("payload", [False, True], ids=["heard", "payload"])
def test_a_head_wind_slows_a_sagging_battery_down_and_does_not_land_it(tmp_path, payload):
    built = site([cluster("a", 0, 1200)], [uav(battery_wh=100, chemistry="lipo")])
    day = day_with(built, {"warmer_k": -30}, radio_range_m=60 if payload else math.inf)
    flown = Flying(built, tmp_path, ferry=payload, day=day)

    async def script():
        await until(flown.is_charging)
        flown.field.day.air.wind = 11, 180

    assert (flown.fly(script).outcomes, flown.all_home) == ([Outcome.COMPLETED], True)


@pytest.mark.parametrize(("battery_wh", "is_slowed"), [(65, True), (266, False)])
def test_a_small_battery_is_flown_more_slowly_in_an_unknown_wind(tmp_path, battery_wh, is_slowed):
    built = site([cluster("a", 0, 600)], [uav(battery_wh=battery_wh, chemistry="lipo")])
    (ending,) = Flying(built, tmp_path).fly().endings
    orders = (i.params for i in ending.job.sortie.items if i.command == Command.CHANGE_SPEED)
    assert (max(params[1] for params in orders) < 14) == is_slowed


@pytest.mark.parametrize("from_deg", [0, 90, 180])
def test_a_wind_of_unknown_direction_recalls_nothing_and_derates_nothing(tmp_path, from_deg):
    built = site([cluster("a", 0, 3300)], [uav(battery_wh=120)])
    flown = Flying(built, tmp_path)

    async def script():
        await until(flown.is_airborne)
        flown.field.day.air.wind = 4, from_deg
        while not flown.endings:
            flown.controller.airfield.wind.read(4)
            await asyncio.sleep(10)

    assert (flown.fly(script).outcomes, usable_wh(flown)) == ([Outcome.COMPLETED], 120)


FAR_AND_NEAR = site(
    [cluster("far", 0, 4000, **FULL), cluster("near", 700, 0, **FULL)],
    [uav(battery_wh=150, chemistry="li-ion")],
)


def test_short_sorties_lift_a_derating(tmp_path):
    flown = serving(FAR_AND_NEAR, tmp_path)

    async def script():
        flown.pilot().battery.wear(0.55)
        await send(flown, "far")
        assert usable_wh(flown) < 100
        flown.pilot().battery.wear(1)
        flown.give("skip", cluster="far")
        for _ in range(4):
            await send(flown, "near")

    assert usable_wh(flown.fly(script, limit_s=None)) == 150


def test_a_derating_that_no_flight_can_test_fades(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.controller.flight.upkeep._DOUBTED_AFTER_S", 1800)
    flown = serving(FAR_AND_NEAR, tmp_path)

    async def script():
        flown.pilot().battery.wear(0.55)
        await send(flown, "far")
        flown.give("skip", cluster="far")
        assert usable_wh(flown) < 100
        await until(lambda: usable_wh(flown) > 100, 12 * HOUR_S, every_s=600)
        assert usable_wh(flown) < 120
        await until(lambda: usable_wh(flown) == 150, 24 * HOUR_S, every_s=600)

    assert len(flown.fly(script, limit_s=None).endings) == 1


def test_an_aircraft_that_starts_to_draw_more_is_told_of_until_it_is_mended(tmp_path):
    flown = serving(FAR_AND_NEAR, tmp_path)

    async def script():
        await send(flown, "near")
        assert flown.alarms == []
        flown.pilot().hardware.appetite = 1.3
        await send(flown, "near")
        (alarm,) = flown.alarms
        assert "more power than it should. Look for ice" in alarm
        assert usable_wh(flown) < 130
        flown.pilot().hardware.appetite = 1
        await send(flown, "near")
        await send(flown, "near")

    assert (flown.fly(script, limit_s=None).status()["alarms"], usable_wh(flown)) == ([], 150)


async def drop_out(flown, seconds):
    if flown.sim.copters:
        flown.pilot().monitor_is_healthy = False
        await asyncio.sleep(seconds)
        flown.pilot().monitor_is_healthy = True
    else:
        flown.sim.set_parameter("uav1", "BATT_CURR_PIN", -1)
        await asyncio.sleep(seconds)
        flown.sim.set_parameter("uav1", "BATT_CURR_PIN", 12)


HOVER = site([cluster("a", 0, 900, visit="hover")], [uav(battery_wh=120)])


@pytest.mark.parametrize("payload", [False, True], ids=["heard", "payload"])
def test_a_monitor_that_drops_out_turns_it_back_and_derates_nothing(tmp_path, binary, payload):
    day = day_with(HOVER, radio_range_m=60 if payload else math.inf)
    flown = Flying(HOVER, tmp_path, binary, ferry=payload, day=day)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 100)
        await drop_out(flown, 7)

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
    assert "its battery monitor has dropped out" in flown.endings[0].reason
    assert usable_wh(flown) == 120


def test_after_a_dropout_unheard_the_firmware_ignores_the_low_failsafe(tmp_path, binary):
    flown = Flying(HOVER, tmp_path, binary, day=day_with(HOVER, radio_range_m=60))

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 100)
        await drop_out(flown, 7)
        flown.sim.set_parameter("uav1", "BATT_LOW_MAH", 100_000)
        await until(flown.is_charging, 200)
        flown.give("ground", "uav1")

    assert flown.fly(script).all_home


def test_every_monitor_is_reset_since_a_sum_counts_by_the_others(tmp_path, arducopter):
    parameters = {"BATT_MONITOR": 10, "BATT2_MONITOR": 4, "BATT2_VOLT_PIN": 13}
    parameters |= {"BATT2_CAPACITY": 5400, "BATT2_FS_LOW_ACT": 6, "BATT2_FS_CRT_ACT": 1}
    parameters |= {"BATT2_CURR_PIN": 12, "BATT2_VOLT_MULT": 10.1, "BATT2_AMP_PERVLT": 17}
    built = site([cluster("a", 0, 100), cluster("b", 0, -100)], [uav(battery_wh=120)])
    flown = Flying(
        built, tmp_path, arducopter, parameters=parameters, settings={"one_per_trip": True}
    )

    async def script():
        await until(lambda: len(flown.launches) == 2)
        assert flown.aircraft().vehicle.used_mah < 50

    assert flown.fly(script).outcomes == [Outcome.COMPLETED] * 2


def test_failsafes_by_the_count_are_never_off_in_silence(tmp_path):
    flown = Flying(HOVER, tmp_path, day=day_with(HOVER, resets=False))
    flown.pilot().battery.counted_mah = 5000
    assert flown.fly().outcomes == [Outcome.COMPLETED]
    assert any("by voltage alone" in event.text for event in flown.events)


def test_a_count_of_charge_alone_is_reset_too(tmp_path):
    flown = Flying(HOVER, tmp_path)
    flown.field.dead_pads.add("uav1")
    flown.pilot().battery.left_wh, flown.pilot().battery.counted_mah = 105, 5000
    assert flown.fly().outcomes == [Outcome.COMPLETED]
    assert flown.pilot().parameters["BATT_CRT_MAH"] > 0


def valley(east, north):
    return np.interp(north, [50, 500, 1100, 1500], [0, -80, -80, -10]) + np.abs(east) / 100


@pytest.mark.parametrize("has_terrain", [True, False])
def test_a_battery_that_runs_out_below_the_pad_has_kept_enough_to_land(
    tmp_path, binary, has_terrain
):
    if binary and not has_terrain:
        pytest.skip("SITL's ground is its terrain data")
    terrain = write_terrain(tmp_path / "t.tif", valley)
    built = site([cluster("a", 0, 1500)], [uav(battery_wh=90, chemistry="li-ion")], terrain=terrain)
    parameters, kept_wh = {"TERRAIN_ENABLE": has_terrain}, []
    flown = Flying(built, tmp_path / "run", binary, parameters=parameters)

    async def script():
        await cut_the_link_at_the_launch(flown)
        kept_wh.append(flown.controller.airfield.launches["uav1"].failsafes.landing_wh)
        await until(lambda: flown.charged and flown.truth().point[1] < 1000)
        weaken(flown, kept_wh[0] * 1.3 / 90)
        await hear_it_again_once_down(flown, after=lambda: True)

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert not flown.record.crashed
    assert 500 < flown.truth().point[1] < 1100
    assert (kept_wh[0] < 12) == has_terrain


def slope_with_a_shelf(east, north):
    """It rises at 12 degrees, but for the pad, the cluster, and a shelf from 1700 to 1850 m."""
    return np.interp(north, [100, 1700, 1850, 2250], [0, 340, 343, 428]) + np.abs(east) / 100


def stranding(folder, binary=None, *, payload=False, places=()):
    terrain = write_terrain(folder / "t.tif", slope_with_a_shelf, 3000)
    aircraft = uav(battery_wh=140, chemistry="li-ion")
    built = site([cluster("a", 0, 2400)], [aircraft], terrain=terrain, ceiling_m=200)
    built = built.model_copy(update={"landing_places": places})
    day = day_with(built, radio_range_m=60 if payload == "unheard" else math.inf)
    return Flying(built, folder / "run", binary, ferry=bool(payload), day=day)


async def fail_on_the_way_home(flown):
    await until(lambda: flown.charged and flown.truth().point[1] < 2000)
    weaken(flown, 0.17)


MEADOW = (LandingPlace(name="meadow", **at(90, 1800)),)


@pytest.mark.parametrize("payload", [False, "heard", "unheard"])
@pytest.mark.parametrize("places", [(), MEADOW], ids=["shelf", "named"])
def test_one_that_cannot_get_home_comes_down_on_level_ground(tmp_path, binary, payload, places):
    flown = stranding(tmp_path, binary, payload=payload, places=places)

    async def script():
        await fail_on_the_way_home(flown)
        await until(lambda: flown.truth().landed, 300)
        await asyncio.sleep(15)
        flown.field.day.hardware["uav1"].radio_range_m = math.inf

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    spot, within_m = ((90, 1800), 5) if places else ((0, 1775), 65)
    assert math.dist(flown.truth().point[:2], spot) < within_m
    assert not flown.record.crashed
    assert any("cannot get home" in alarm for alarm in flown.alarms)
    assert not any("a pilot" in alarm for alarm in flown.alarms)


@pytest.mark.parametrize("meanwhile", ["restart", "land"])
def test_a_diversion_outlasts_a_restart_and_yields_to_an_order_to_land(tmp_path, meanwhile):
    flown = stranding(tmp_path, places=MEADOW)

    async def script():
        await fail_on_the_way_home(flown)
        await until(lambda: flown.pilot().mode == Mode.GUIDED)
        await flown.restart() if meanwhile == "restart" else flown.give("land", "uav1")

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert (math.dist(flown.truth().point[:2], (90, 1800)) < 5) == (meanwhile == "restart")
    assert flown.pilot().parameters["BATT_CRT_MAH"] < 1000


def test_water_and_slopes_are_no_landing_places(tmp_path):
    def lake_in_a_valley(east, north):
        return np.interp(north, [100, 300, 600, 900], [0, -50, -50, 20])

    terrain = write_terrain(tmp_path / "t.tif", lake_in_a_valley)
    built = site([cluster("a", 0, 1100)], terrain=terrain, no_fly=[box("farm", 60, 60, 90, 200)])
    beyond_the_farm = (LandingPlace(name="field", **at(200, 130)),)
    built, ground = (
        built.model_copy(update={"landing_places": beyond_the_farm}),
        load_terrain(built),
    )
    places = landing_places(make_plan(built, ground).sorties[0].track, built, ground, MAP)
    assert [place.name for place in places if place.name] == ["a"]
    assert [place for place in places if 100 < MAP.point(place)[1] < 900] == []
    assert len(places) > 2


def test_a_payload_keeps_one_that_cannot_get_home_on_the_ground_at_its_cluster(tmp_path, binary):
    built = site([cluster("a", 0, 1500, residual_j=40)], [uav(battery_wh=100, chemistry="li-ion")])
    day = day_with(built, radio_range_m=60)
    flown = Flying(built, tmp_path, binary, ferry=True, day=day, settings={"forever": True})

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        await asyncio.sleep(10)
        weaken(flown, 0.16)
        await until(lambda: any("is overdue" in alarm for alarm in flown.alarms))

    flown.fly(script)
    assert flown.truth().point[1] == pytest.approx(1500, abs=3)
    assert (flown.truth().landed, flown.is_charging()) == (True, False)
    assert not flown.record.crashed
