"""Weather and worn hardware, on both simulators."""

import asyncio
from dataclasses import replace

import pytest

from skymule.controller.phase import Outcome
from skymule.mavlink.codec import decode, mav
from skymule.mavlink.items import Command
from skymule.mavlink.modes import Mode
from tests.flying import Flying, day_with, until
from tests.sites import cluster, site, uav

LANDING = site([cluster("a", 0, 250)])
HOVER = site([cluster("a", 0, 150, visit="hover")])
FAR = site([cluster("a", 0, 1900)], [uav(battery_wh=100, chemistry="li-ion")])
HPA_PER_M = 1 / 9.2
HARD_MPS = 1.8


def said(flown, words):
    return [event.text for event in flown.events if words in event.text]


async def misread_by(flown, error_m):
    """Over 20 s, as on a climb through cold air."""
    for _ in range(20):
        flown.field.day.air.rise_hpa -= error_m * HPA_PER_M / 20
        await asyncio.sleep(1)


def drain(flown, cell_v, share):
    """The battery turns out to be nearly spent."""
    if flown.sim.copters:
        flown.pilot().battery.left_wh = flown.pilot().battery.capacity_wh * share
    else:
        flown.sim.set_parameter("uav1", "SIM_BATT_VOLTAGE", 6 * cell_v)


@pytest.mark.parametrize("change_hpa", [-3, 0.8])
def test_it_launches_after_the_pressure_has_changed_and_hovers_true(tmp_path, binary, change_hpa):
    flown, hover_m = Flying(HOVER, tmp_path, binary), []

    async def script():
        await flown.kill()
        await asyncio.sleep(50)
        flown.field.day.air.rise_hpa = change_hpa
        await asyncio.sleep(30)
        flown.start()
        await until(flown.is_charging, 600)
        await asyncio.sleep(10)
        hover_m.append(flown.truth().height_m)

    flown.fly(script)
    assert (flown.outcomes, flown.charged, flown.alarms) == ([Outcome.COMPLETED], {"a"}, [])
    assert hover_m[0] == pytest.approx(5, abs=0.7)
    assert not said(flown, "reboot")


@pytest.mark.parametrize("error_m", [18, -18], ids=["early", "late"])
@pytest.mark.parametrize("visit", ["land", "hover"])
def test_a_touchdown_early_or_late_with_no_link_ends_at_home(tmp_path, binary, visit, error_m):
    built = site([cluster("a", 0, 400, visit=visit)])
    flown = Flying(built, tmp_path, binary, day=day_with(built, radio_range_m=30))

    async def script():
        await until(flown.is_airborne)
        await misread_by(flown, error_m)

    flown.fly(script)
    assert (flown.outcomes, flown.alarms) == ([Outcome.COMPLETED], [])
    assert flown.charged == (set() if (visit, error_m) == ("hover", -18) else {"a"})
    assert flown.all_home
    assert not flown.is_charging()
    assert flown.record.hardest_touchdown_mps < HARD_MPS


def test_what_a_grounded_hover_left_out_is_flown_again(tmp_path, binary):
    built = site([cluster("a", 0, 300, visit="hover"), cluster("b", 150, 300, visit="hover")])
    flown = Flying(built, tmp_path, binary, day=day_with(built, radio_range_m=30))

    async def script():
        await until(flown.is_airborne)
        await misread_by(flown, 12)

    flown.fly(script)
    assert flown.outcomes == [Outcome.ABORTED, Outcome.COMPLETED]
    assert flown.endings[0].served == {0}
    assert flown.charged == {"a", "b"}


def fly_worn(folder, binary, capacity_share):
    built = site([cluster("a", 0, 4300)], [uav(battery_wh=120, chemistry="li-ion")])
    day = day_with(built, capacity_share=capacity_share, radio_range_m=200)
    flown = Flying(built, folder, binary, day=day).fly()
    assert (flown.endings[0].served, flown.charged) == (set(), set())
    assert flown.record.hardest_touchdown_mps < HARD_MPS
    return flown


def test_a_worn_battery_out_of_range_turns_back_in_time(tmp_path):
    flown = fly_worn(tmp_path, None, 0.55)
    assert said(flown, "returning by a failsafe")
    assert flown.all_home


def test_a_half_worn_battery_out_of_range_turns_back_and_comes_down_gently(tmp_path, binary):
    """SITL's cells read higher than the site's curve, so there it turns later."""
    flown = fly_worn(tmp_path, binary, 0.5)
    assert flown.truth().landed
    assert flown.truth().point[1] < 2000


def test_a_battery_that_cannot_get_home_lands_under_control(tmp_path, binary):
    flown = Flying(FAR, tmp_path, binary, day=day_with(FAR, radio_range_m=200))

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 1600)
        drain(flown, 3.3, 0.17)

    flown.fly(script)
    assert flown.outcomes == [Outcome.LOST]
    assert flown.truth().landed
    assert flown.truth().point[1] > 200
    assert 0 < flown.record.hardest_touchdown_mps < HARD_MPS


def test_a_landing_on_an_empty_battery_goes_on_when_the_link_is_lost(tmp_path, binary):
    flown = Flying(site([cluster("a", 0, 500)]), tmp_path, binary, parameters={"FS_GCS_ENABLE": 6})

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 250)
        flown.sim.set_parameter("uav1", "BATT_CRT_MAH", 100_000)
        await until(lambda: flown.truth().height_m < 30)
        await flown.kill()
        await until(lambda: flown.truth().landed, 200)
        flown.start()

    assert flown.fly(script).outcomes == [Outcome.STRANDED]


def test_a_battery_that_fails_in_a_ground_wait_does_not_fall(tmp_path, binary):
    built = site([cluster("a", 0, 300, residual_j=30)], [uav(battery_wh=50)])
    flown = Flying(built, tmp_path, binary, day=day_with(built, radio_range_m=100))

    async def script():
        await until(flown.is_charging)
        drain(flown, 3.28, 0.02)

    flown.fly(script)
    assert flown.truth().landed
    assert flown.record.hardest_touchdown_mps < 1
    assert flown.truth().point[1] == pytest.approx(300, abs=3)


@pytest.mark.parametrize("resets", [True, False], ids=["reset", "reset refused"])
def test_a_failsafe_on_the_way_home_is_no_alarm_and_is_cleared(tmp_path, binary, resets):
    built = site(
        [cluster("a", 0, 900), cluster("b", 0, -900)], [uav(battery_wh=62, chemistry="li-ion")]
    )
    day = day_with(built, radio_range_m=100, resets=resets, counts_energy=resets)
    flown, latched = Flying(built, tmp_path, binary, day=day), []

    async def script():
        await until(lambda: flown.charged and abs(flown.truth().point[1]) < 80)
        flown.sim.set_parameter("uav1", "BATT_LOW_MAH", 2700)
        await until(lambda: flown.endings)
        latched.append(flown.aircraft().vehicle.battery_failsafe)

    flown.fly(script)
    assert latched == [True]
    assert (flown.outcomes, flown.alarms) == ([Outcome.COMPLETED] * 2, [])
    assert len(said(flown, "reboot")) == (not resets)
    for ending in flown.endings:
        assert ending.used_wh == pytest.approx(ending.job.sortie.track.energy_wh, rel=0.15)


def test_a_monitor_that_counts_only_charge_still_gets_it_recalled(tmp_path, binary):
    built = site([cluster("a", 0, 1500, visit="hover")], [uav(battery_wh=120)])
    flown = Flying(built, tmp_path, binary, day=day_with(built, counts_energy=False))

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 500)
        drain(flown, 3.6, 0.3)

    flown.fly(script)
    assert "Wh left and needs" in flown.endings[0].reason
    assert flown.endings[0].used_wh > 15
    assert flown.all_home


def southward(flown):
    items = flown.job().sortie.items
    return [replace(item, lat=93 - item.lat) if item.lat else item for item in items]


def test_a_mission_written_after_the_read_back_is_not_the_one_flown(tmp_path, binary):
    flown = Flying(LANDING, tmp_path, binary)
    (radio,) = flown.sim.radios.values()
    signs = mav.MAVLink_statustext_message, mav.MAVLink_mission_request_message

    async def script():
        await until(flown.job)
        radio.drops = lambda frame: (
            isinstance(message := decode(frame), signs)
            or getattr(message, "target_system", 0) == 254
        )
        await until(lambda: flown.aircraft().vehicle.mission_total)
        await asyncio.sleep(3)
        flown.upload_as_another_station(southward(flown))
        await until(lambda: flown.is_airborne() and abs(flown.truth().point[1]) > 50)
        assert flown.truth().point[1] > 0

    flown.fly(script)
    assert (flown.outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})
    assert "changed by another ground station" in said(flown, "uploaded again")[0]


def test_a_mission_replaced_in_flight_earns_no_credit(tmp_path, binary):
    flown = Flying(LANDING, tmp_path, binary)

    async def script():
        await until(flown.is_airborne)
        flown.upload_as_another_station(southward(flown))

    flown.fly(script)
    assert (flown.outcomes, flown.endings[0].served) == ([Outcome.TAKEN_OVER], set())
    assert "another ground station has changed its mission" in " ".join(flown.alarms)


def test_a_stay_that_was_seen_to_be_skipped_earns_no_credit(tmp_path, binary):
    flown = Flying(site([cluster("a", 0, 150, residual_j=30)]), tmp_path, binary)

    async def script():
        await until(flown.is_charging)
        await asyncio.sleep(5)
        sortie = flown.job().sortie
        onward = next(
            seq
            for seq, item in enumerate(sortie.items)
            if item.command == Command.RETURN_PATH_START
        )
        flown.order(mav.MAV_CMD_DO_SET_MISSION_CURRENT, onward)

    flown.fly(script)
    assert (flown.outcomes, flown.charged) == ([Outcome.ABORTED, Outcome.COMPLETED], {"a"})


@pytest.mark.parametrize("safety_switch", [0, 1])
def test_an_aircraft_long_parked_is_rebooted_if_it_can_arm_again_alone(
    tmp_path, binary, monkeypatch, safety_switch
):
    monkeypatch.setattr("skymule.controller.flight.upkeep.REBOOT_AFTER_S", 150)
    content = site([cluster("a", 0, 150, residual_j=70)])
    flown = Flying(content, tmp_path, binary, settings={"forever": True})

    async def script():
        await asyncio.sleep(60)
        flown.sim.set_parameter("uav1", "BRD_SAFETY_DEFLT", safety_switch)
        await asyncio.sleep(200)
        assert flown.aircraft().vehicle.boots == 1 - safety_switch
        assert flown.aircraft().vehicle.knows_position

    (text,) = said(flown.fly(script), "reboot")
    assert ("press its safety switch" if safety_switch else "is being rebooted") in text


def test_a_height_that_jumps_just_before_the_launch_is_not_flown_with(tmp_path):
    flown, errors_m = Flying(LANDING, tmp_path), []
    pilot, arm = flown.pilot(), flown.pilot().arm

    def arm_in_other_air():
        flown.field.day.air.rise_hpa = -2
        return arm()

    pilot.arm = arm_in_other_air
    pilot.on_launch = lambda: errors_m.append(pilot.body.point[2] - pilot.body.true_point[2])
    assert flown.fly().outcomes == [Outcome.COMPLETED]
    assert errors_m == pytest.approx([0], abs=1)


def test_a_late_heartbeat_from_before_the_start_is_no_takeover(tmp_path):
    flown = Flying(LANDING, tmp_path)

    async def script():
        await until(lambda: flown.launches)
        await asyncio.sleep(3)
        for _ in range(8):
            flown.aircraft().vehicle.heartbeat.custom_mode = Mode.GUIDED
            await asyncio.sleep(0.25)

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
