"""An aircraft waits at a cluster for the wind or the GPS, and then comes home."""

import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest

from skymule.controller.phase import Outcome
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import Mode
from skymule.sitl.radio import Conditions
from tests.flying import Flying, day_with, lose_gps, until
from tests.sites import cluster, low_site, site, uav, write_terrain

pytestmark = pytest.mark.long
TWO_MINUTES = {"sensors": 1, "capacity_j": 200, "residual_j": 56}
HOUR_S = 3600
ENDS = pytest.mark.parametrize("payload", [False, True], ids=["ground", "payload"])


def out(folder, binary=None, *, payload=False, heard=False, aircraft=None, **keys):
    """Unless it is `heard`, a payload is out of range at the cluster."""
    simulation = {name: keys.pop(name) for name in ("parameters", "radio", "seed") if name in keys}
    keys = {"wind_limit_mps": 6, "wind_mps": 3} | keys
    built = low_site([cluster("a", 0, 150, **TWO_MINUTES)], [uav(**aircraft or {})], **keys)
    range_m = 60 if payload and not heard else math.inf
    day = day_with(built, {"wind": (3, 90)}, radio_range_m=range_m)
    return Flying(built, folder, binary, ferry=payload, day=day, **simulation)


def blow(flown, wind_mps):
    flown.field.day.air.wind = wind_mps, 90


def said(flown, words):
    return sum(words in event.text for event in flown.events)


async def stays_down(flown, for_s):
    with pytest.raises(TimeoutError):
        await until(lambda: flown.truth().height_m > 1, for_s, every_s=1)
    assert not flown.is_charging()


async def waits_out_a_gale(flown, wind_mps=15):
    await until(flown.is_charging)
    blow(flown, wind_mps)
    await until(lambda: not flown.is_charging())
    await stays_down(flown, 60)


async def is_disarmed_for_its_gps(flown):
    """Unheard, since otherwise it would be kept from that."""
    await until(flown.is_charging)
    flown.sim.antennas["uav1"].reachable = False
    lose_gps(flown.sim)
    await asyncio.sleep(20)
    assert flown.is_charging()
    flown.sim.antennas["uav1"].reachable = True
    await until(lambda: not flown.is_charging(), 20)
    assert not flown.aircraft().vehicle.armed


def came_home(flown):
    return flown.all_home and not flown.grounded and not flown.alarms


def test_a_gale_is_waited_out_after_the_visit(tmp_path, binary):
    flown = out(tmp_path, binary, stop_motors=True)

    async def script():
        await waits_out_a_gale(flown)
        await stays_down(flown, 300)
        assert "a, waiting: the wind is over" in flown.status()["aircraft"][0]["detail"]
        blow(flown, 3)
        await stays_down(flown, 540)

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert came_home(flown)


@pytest.mark.parametrize("payload", [False, True], ids=["alone", "with a payload"])
def test_a_restart_loses_nothing_of_a_wait(tmp_path, payload):
    flown = out(tmp_path, payload=payload, heard=True)

    async def script():
        await waits_out_a_gale(flown, 9)
        await flown.restart(600)
        await stays_down(flown, 1800)
        blow(flown, 3)
        await until(lambda: flown.controller.airfield.launches["uav1"].wait.is_stopping_or_leaving)
        await flown.restart()

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert came_home(flown)
    assert said(flown, "waits at a") == 1


def test_a_wait_of_half_a_day_is_neither_overdue_nor_lost(tmp_path):
    flown = out(tmp_path, stop_motors=True)
    flown.settings, flown.leaps = replace(flown.settings, forever=True), True
    flown.field.day.air.drift_hpa_per_h = -1

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        blow(flown, 15)
        await stays_down(flown, 12 * HOUR_S)
        blow(flown, 3)
        await until(lambda: len(flown.endings) == 1)
        flown.give("send", cluster="a")
        await until(lambda: len(flown.endings) == 2, 2 * HOUR_S)

    assert flown.fly(script, limit_s=None).outcomes == [Outcome.COMPLETED] * 2
    assert came_home(flown)
    assert flown.record.least_clearance_m > 9


def test_it_comes_home_in_a_strong_wind_before_its_battery_is_too_low(tmp_path):
    flown = out(tmp_path, aircraft={"battery_wh": 70})

    async def script():
        await until(flown.is_charging)
        # This low failsafe would fire early in the wait.
        half_mah = flown.pilot().parameters["BATT_CAPACITY"] / 2
        flown.sim.set_parameter("uav1", "BATT_LOW_MAH", half_mah)
        await waits_out_a_gale(flown, 9)
        await stays_down(flown, 1800)
        await until(lambda: flown.endings, 2 * HOUR_S)
        assert flown.endings[0].used_wh > 40

    assert came_home(flown.fly(script))


@pytest.mark.parametrize("seed", range(3))
@ENDS
def test_a_bad_link_does_not_end_a_wait(tmp_path, payload, seed):
    radio = Conditions(3000, 0.06, 0.3, 0.03, 0.03)
    radio.second_path_s, radio.backlog_bytes = 5 * (seed == 1), 2000 * (seed == 2)
    flown = out(tmp_path, payload=payload, heard=True, radio=radio, seed=seed)

    async def script():
        await waits_out_a_gale(flown, 9)
        blow(flown, 3)
        await stays_down(flown, 300)

    assert came_home(flown.fly(script))


def test_it_stays_in_a_gale_that_outlasts_its_battery_and_somebody_is_called(tmp_path):
    flown = out(tmp_path, aircraft={"battery_wh": 70})

    async def script():
        await waits_out_a_gale(flown)
        await stays_down(flown, 1800)

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert "cannot leave a: " in flown.alarms[0]
    assert "it waited at" in flown.grounded["uav1"]
    assert (flown.pilot().armed, flown.truth().point[1]) == (False, pytest.approx(150, abs=1))


def test_a_wind_that_rises_on_the_way_out_turns_it_back(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 2500)], wind_limit_mps=6), tmp_path)

    async def script():
        await until(flown.is_airborne)
        blow(flown, 9)
        await until(lambda: flown.endings)
        flown.give("skip", cluster="a")

    (ending, *_) = flown.fly(script).endings
    assert (ending.outcome, "the wind is over" in ending.reason) == (Outcome.ABORTED, True)
    assert (flown.all_home, flown.charged, flown.grounded) == (True, set(), {})


def test_out_of_range_the_payload_waits_out_a_gale_that_it_landed_in(tmp_path):
    flown = out(tmp_path, payload=True)
    flown.settings, flown.leaps = replace(flown.settings, forever=True), True

    async def script():
        flown.give("send", cluster="a")
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 100)
        blow(flown, 16)
        await until(flown.is_charging)
        await until(lambda: not flown.is_charging())
        await stays_down(flown, HOUR_S)
        blow(flown, 3)
        await until(lambda: flown.endings, 3 * HOUR_S)

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert came_home(flown)


def test_the_payload_lands_in_a_gale_and_does_not_take_off_again(tmp_path, arducopter):
    flown = out(tmp_path, arducopter, payload=True)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 100)
        blow(flown, 14)
        await until(flown.is_charging)
        await until(lambda: not flown.is_charging())
        await stays_down(flown, 120)
        blow(flown, 3)
        flown.field.day.hardware["uav1"].radio_range_m = math.inf

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert came_home(flown)


@ENDS
def test_a_lost_gps_is_waited_out_without_a_disarm(tmp_path, binary, payload):
    flown = out(tmp_path, binary, payload=payload, parameters={"FS_GCS_ENABLE": 6 * payload})

    async def script():
        await until(flown.is_charging)
        await asyncio.sleep(10)
        lose_gps(flown.sim)
        await until(lambda: not flown.is_charging(), 7)
        await stays_down(flown, 60)
        assert flown.aircraft().vehicle.armed
        lose_gps(flown.sim, lost=False)
        await until(lambda: flown.endings, 300)

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
    assert came_home(flown)


def test_one_that_the_ekf_failsafe_disarmed_comes_home_by_its_return_path(tmp_path, binary):
    """From the first of two clusters, so that the mission itself would lead on to the other."""
    places = [cluster("a", 0, 150, **TWO_MINUTES), cluster("b", 150, 150, **TWO_MINUTES)]
    flown = Flying(low_site(places), tmp_path, binary)

    async def script():
        await is_disarmed_for_its_gps(flown)
        assert len(flown.job().sortie.visits) == 2
        await flown.restart(30)
        lose_gps(flown.sim, lost=False)
        await until(lambda: flown.endings, 400)
        assert sorted(each.attended_s > 0 for each in flown.field.clusters) == [False, True]
        if not binary:
            assert flown.pilot().home[:2] == pytest.approx((0, 0), abs=0.1)

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
    assert came_home(flown)


def test_with_its_motors_stopped_it_outlasts_both_failsafes(tmp_path, binary):
    """The one for its position then leaves it armed. The one for its link does not."""
    flown = out(tmp_path, binary, stop_motors=True)

    async def unheard_for(silent_s):
        flown.sim.antennas["uav1"].reachable = False
        await asyncio.sleep(silent_s)
        flown.sim.antennas["uav1"].reachable = True
        await asyncio.sleep(20)
        return flown.aircraft().vehicle.armed

    async def script():
        await until(flown.is_charging)
        lose_gps(flown.sim)
        assert await unheard_for(20)
        flown.sim.set_parameter("uav1", "FS_GCS_ENABLE", 6)
        assert not await unheard_for(7)
        lose_gps(flown.sim, lost=False)
        await until(lambda: flown.endings, 400)
        flown.give("skip", cluster="a")

    assert came_home(flown.fly(script))


def test_a_disarm_for_a_moment_without_the_uplink_is_not_taken_for_a_persons(tmp_path):
    flown = out(tmp_path, parameters={"FS_GCS_ENABLE": 6})

    async def script():
        await waits_out_a_gale(flown, 9)
        pilot = flown.pilot()
        pilot.ground_station_s -= 6
        pilot.step(0)
        pilot.ground_station_s += 6
        assert not pilot.armed
        blow(flown, 3)

    assert came_home(flown.fly(script))


def test_out_of_range_the_payload_arms_it_again(tmp_path, binary):
    """With this action, the failsafe lands it in any mode."""
    flown = out(tmp_path, binary, payload=True, parameters={"FS_EKF_ACTION": 3})

    async def script():
        await until(flown.is_charging)
        lose_gps(flown.sim)
        await until(lambda: not flown.is_charging(), 7)
        await stays_down(flown, 40)
        assert binary or not flown.pilot().armed
        lose_gps(flown.sim, lost=False)

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
    assert came_home(flown)


@pytest.mark.parametrize("hpa", [-4, 4])
def test_the_pressure_that_changed_meanwhile_is_allowed_for(tmp_path, binary, hpa):
    flown = out(tmp_path, binary, clearance_m=40)

    async def script():
        await until(flown.is_charging)
        lose_gps(flown.sim)
        for _ in range(100):
            await asyncio.sleep(2)
            flown.field.day.air.rise_hpa += hpa / 100
        lose_gps(flown.sim, lost=False)

    assert flown.fly(script).outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
    assert came_home(flown)
    assert 38 < flown.record.least_clearance_m < flown.record.most_height_m < 60


def change_its_mission(flown):
    items = flown.pilot().lists[0]
    items[5] = replace(items[5], alt_m=items[5].alt_m + 30)


def tip_it_over(flown):
    flown.field.clusters[0].tilt_deg = 90


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (change_its_mission, "its mission has been changed"),
        (lambda flown: flown.sim.set_parameter("uav1", "FS_OPTIONS", 0), "FS_OPTIONS"),
        (lambda flown: setattr(flown.pilot(), "monitor_is_healthy", False), "Battery 1 unhealthy"),
    ],
)
def test_it_is_not_armed_again_without_the_proof_of_a_launch(tmp_path, spoil, words):
    flown = out(tmp_path)
    flown.settings = replace(flown.settings, forever=True)

    async def script():
        flown.give("send", cluster="a")
        await is_disarmed_for_its_gps(flown)
        spoil(flown)
        lose_gps(flown.sim, lost=False)
        await stays_down(flown, 600)

    (alarm,) = flown.fly(script).alarms
    assert ("cannot leave" in alarm, words in alarm, flown.pilot().armed) == (True, True, False)


def recall_and_then(*order):
    return lambda flown: (flown.give("recall", "uav1"), flown.give(*order))


@pytest.mark.parametrize(
    "step_in",
    [
        tip_it_over,
        lambda flown: flown.order(mav.MAV_CMD_COMPONENT_ARM_DISARM, 0),
        lambda flown: flown.order(mav.MAV_CMD_NAV_LAND),
        recall_and_then("ground", "uav1"),
        recall_and_then("hold"),
    ],
    ids=["tipped and righted", "disarm", "LAND", "ground after recall", "hold after recall"],
)
def test_it_does_not_leave_beside_somebody_once_its_gps_is_back(tmp_path, step_in):
    flown = out(tmp_path)
    flown.settings = replace(flown.settings, forever=True)

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        lose_gps(flown.sim)
        await asyncio.sleep(50)
        step_in(flown)
        await asyncio.sleep(30)
        flown.field.clusters[0].tilt_deg = 0
        lose_gps(flown.sim, lost=False)
        await stays_down(flown, 200)

    flown.fly(script)


def test_one_that_has_been_moved_is_given_up(tmp_path):
    flown = out(tmp_path)

    async def script():
        await is_disarmed_for_its_gps(flown)
        flown.pilot().body.place(20, 150)
        lose_gps(flown.sim, lost=False)

    assert "does not stand where" in flown.fly(script).grounded["uav1"]


def test_an_order_to_land_that_is_heard_late_does_not_become_a_recall(tmp_path):
    flown = out(tmp_path)

    async def script():
        await waits_out_a_gale(flown, 12)
        flown.sim.antennas["uav1"].reachable = False
        flown.give("land", "uav1")
        await asyncio.sleep(40)
        flown.sim.antennas["uav1"].reachable = True

    assert flown.fly(script).outcomes == [Outcome.STRANDED]


def test_one_that_is_found_too_late_to_trust_its_height_stays(tmp_path):
    flown = out(tmp_path)
    flown.settings = replace(flown.settings, forever=True)

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        await flown.kill()
        lose_gps(flown.sim)
        await asyncio.sleep(1500)
        flown.start()
        await asyncio.sleep(40)
        lose_gps(flown.sim, lost=False)
        await stays_down(flown, 450)

    assert "barometer has drifted" in flown.fly(script).alarms[-1]


def test_a_wait_that_it_never_heard_of_is_not_carried_to_the_next_cluster(tmp_path):
    def hill(east, north):
        return 60 * np.exp(-(((north - 300) / 120) ** 2 + ((east - 400) / 120) ** 2))

    places = [cluster("a", 0, 300, **TWO_MINUTES), cluster("b", 400, 300, **TWO_MINUTES)]
    terrain = write_terrain(tmp_path / "t.tif", hill, 1200)
    built = site(places, terrain=terrain, wind_limit_mps=6, wind_mps=3)
    flown = Flying(built, tmp_path / "run", day=day_with(built, {"wind": (3, 90)}))

    async def script():
        await until(flown.is_charging)
        blow(flown, 7)
        launch, (radio,) = flown.controller.airfield.launches["uav1"], flown.sim.radios.values()
        radio.drops = lambda _: launch.wait is not None
        await until(flown.is_airborne)
        blow(flown, 3)
        await until(flown.is_charging)
        radio.drops = lambda _: False
        assert launch.wait.is_on
        await until(lambda: flown.endings)
        flown.give("ground", "uav1")

    assert flown.fly(script).all_home
    assert flown.record.least_clearance_m > built.flight.clearance_m - 1


def test_a_wait_is_over_once_the_payload_has_flown_it_home(tmp_path):
    flown = out(tmp_path, payload=True, heard=True)

    async def script():
        await waits_out_a_gale(flown, 9)
        await flown.kill()
        await until(flown.is_airborne, 4000, every_s=1)
        await until(lambda: not flown.pilot().armed, every_s=1)
        blow(flown, 3)
        flown.start()
        await until(lambda: flown.endings, 120)

    assert came_home(flown.fly(script))


@pytest.mark.parametrize(
    ("order", "lifted_by"),
    [
        (["hold"], ["resume"]),
        (["ground", "uav1"], ["release", "uav1"]),
        (["pause", "uav1"], ["resume", "uav1"]),
    ],
)
def test_the_operator_can_keep_it_there_even_once_the_link_is_gone(tmp_path, order, lifted_by):
    flown = out(tmp_path, payload=True, heard=True)

    async def script():
        await waits_out_a_gale(flown, 9)
        flown.give(*order)
        blow(flown, 3)
        await stays_down(flown, 900)
        flown.sim.antennas["uav1"].reachable = False
        await stays_down(flown, 1200)
        flown.sim.antennas["uav1"].reachable = True
        flown.give(*lifted_by)

    assert came_home(flown.fly(script))


def test_a_recall_brings_it_home_in_the_wind(tmp_path):
    flown = out(tmp_path)

    async def script():
        await waits_out_a_gale(flown, 9)
        flown.give("recall", "uav1")
        await until(lambda: flown.endings, 300)

    assert flown.fly(script).all_home


@pytest.mark.parametrize(
    "step_in",
    [
        lambda flown: flown.give("land", "uav1"),
        lambda flown: flown.order(mav.MAV_CMD_COMPONENT_ARM_DISARM, 0),
        lambda flown: flown.order(mav.MAV_CMD_NAV_LAND),
        lambda flown: flown.order(mav.MAV_CMD_DO_SET_MODE, 1, Mode.LOITER),
        lambda flown: flown.order(mav.MAV_CMD_DO_SET_MODE, 1, Mode.GUIDED),
        lambda flown: flown.sim.copters["uav1"].reboot(),
    ],
    ids=["order to land", "disarm", "LAND", "LOITER", "GUIDED", "reboot"],
)
def test_whoever_steps_in_ends_the_wait_for_both_ends(tmp_path, step_in):
    flown = out(tmp_path, payload=True, heard=True)
    flown.settings = replace(flown.settings, forever=True)

    async def script():
        flown.give("send", cluster="a")
        await waits_out_a_gale(flown, 9)
        step_in(flown)
        blow(flown, 3)
        await stays_down(flown, 2400)
        assert "uav1" in flown.grounded

    assert flown.fly(script).outcomes == [Outcome.STRANDED]


@ENDS
def test_a_pilots_disarm_in_a_stay_is_final_and_the_charger_goes_off(tmp_path, payload):
    flown = out(tmp_path, payload=payload)

    async def script():
        await until(flown.is_charging)
        flown.order(mav.MAV_CMD_NAV_LAND)
        await asyncio.sleep(20)
        await stays_down(flown, 600)
        flown.field.day.hardware["uav1"].radio_range_m = math.inf

    assert flown.fly(script).outcomes == [Outcome.STRANDED]


def test_a_landing_for_a_lost_gps_on_the_way_is_the_operators(tmp_path):
    flown = out(tmp_path)
    blow(flown, 0)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 148)
        lose_gps(flown.sim)
        await until(lambda: flown.endings)
        lose_gps(flown.sim, lost=False)

    assert flown.fly(script).outcomes == [Outcome.STRANDED]


def test_an_order_to_wait_that_comes_after_the_take_off_is_undone(tmp_path):
    flown = out(tmp_path)
    pilot, modes = flown.pilot(), []
    set_mode = pilot.set_mode

    def late(mode):
        if mode == Mode.GUIDED and pilot.armed and not pilot.body.point[2] > 1005:
            return False
        modes.append(mode)
        return set_mode(mode)

    async def script():
        await until(flown.is_charging)
        blow(flown, 9)
        await until(lambda: flown.controller.airfield.launches["uav1"].wait)
        flown.sim.antennas["uav1"].reachable = False
        await until(lambda: flown.truth().height_m > 5)
        pilot.set_mode(Mode.GUIDED)
        flown.sim.antennas["uav1"].reachable = True

    pilot.set_mode = late
    assert came_home(flown.fly(script))
    assert modes[2:4] == [Mode.GUIDED, Mode.AUTO]


def test_no_other_aircraft_launches_across_its_way_home(tmp_path):
    places = [cluster("a", 0, 150, **TWO_MINUTES), cluster("b", 10, 300, **TWO_MINUTES)]
    built = low_site(places, [uav(1), uav(2, 30, 0)], exclusive_routes=False)
    flown = Flying(built, tmp_path, settings={"forever": True})

    async def script():
        flown.give("skip", cluster="b")
        flown.give("send", "uav1", "a")
        await until(flown.is_charging)
        lose_gps(flown.sim)
        await until(lambda: not flown.is_charging())
        flown.give("send", "uav2", "b")
        await flown.restart()
        await asyncio.sleep(1200)
        assert len(flown.launches) == 1
        lose_gps(flown.sim, lost=False)
        await until(lambda: len(flown.endings) > 1)

    assert flown.fly(script).record.least_separation_m == math.inf


def test_it_does_not_leave_while_another_may_cross_its_way(tmp_path):
    long = {"sensors": 1, "capacity_j": 800, "residual_j": 56}
    places = [cluster("a", 0, 150, **TWO_MINUTES), cluster("b", 10, 300, **long)]
    built = low_site(places, [uav(1), uav(2, 30, 0)], exclusive_routes=False)
    flown = Flying(built, tmp_path, settings={"one_per_trip": True})

    async def script():
        near, far = flown.field.clusters
        await until(lambda: near.attended_s)
        (name,) = (
            n
            for n in ("uav1", "uav2")
            if 140 < flown.truth(n).point[1] < 160 and flown.is_charging(n)
        )
        await until(lambda: far.attended_s)
        lose_gps(flown.sim, name)
        await asyncio.sleep(10)
        lose_gps(flown.sim, name, lost=False)
        await until(lambda: flown.is_airborne(name))
        assert [ending.job.sortie.clusters for ending in flown.endings] == [["b"]]

    assert came_home(flown.fly(script))


def test_the_payload_never_leaves_after_the_controller_has_called_it_lost(tmp_path):
    flown = out(tmp_path, payload=True, stop_motors=True)
    flown.settings, flown.leaps = replace(flown.settings, forever=True), True

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        lose_gps(flown.sim)
        await stays_down(flown, 5.5 * HOUR_S)
        assert (flown.pilot().armed, flown.endings) == (True, [])
        await until(lambda: flown.endings, 2 * HOUR_S)
        lose_gps(flown.sim, lost=False)
        await stays_down(flown, HOUR_S)

    assert flown.fly(script, limit_s=None).outcomes == [Outcome.LOST]
    assert "is overdue" in flown.alarms[0]
