"""Stops end when their cause does, and a person is called once for those that do not."""

import asyncio

import pytest

from skymule.controller import stops
from skymule.controller.host_clock import WRONG_CLOCK
from skymule.controller.phase import Outcome
from skymule.controller.sky.sources import Fault
from tests.controller.test_forever import serving
from tests.controller.test_pad_programs import with_lid
from tests.flying import Flying, day_with, until
from tests.sites import cluster, low_site, uav

HOUR_S, DAY_S = 3600, 86400
IDLE = low_site([cluster("a", 0, 100, residual_j=70, data_kb=0, drain_w=1e-5)])


def needs(flown):
    return [call["needs"] for call in flown.calls]


async def lose_it(flown):
    flown.give("send", cluster="a")
    await until(flown.is_airborne)
    flown.sim.antennas["uav1"].reachable = False
    await until(lambda: flown.endings, 2 * HOUR_S, every_s=60)
    assert flown.outcomes == [Outcome.LOST]


async def hear_it_again(flown):
    flown.sim.antennas["uav1"].reachable = True
    await until(lambda: len(flown.endings) == 2, 900, every_s=5)


def test_every_hold_and_every_grounding_is_in_the_table():
    outcomes = [each for each in Outcome if each.needs_a_person]
    assert all(stops.stop_of(topic) for topic in (*Fault, WRONG_CLOCK, *outcomes))
    assert stops.stop_of("silently") is stops.stop_of("") is None


@pytest.mark.parametrize("restarts", [False, True])
def test_one_that_was_lost_and_is_heard_on_its_pad_is_covered_and_flies_on(
    tmp_path, real, restarts
):
    flown = serving(with_lid(), tmp_path)

    async def script():
        await lose_it(flown)
        if restarts:
            await flown.restart()
        await hear_it_again(flown)
        assert (flown.grounded, flown.sim.pad_commands[1]) == ({}, ("lid", "shut"))
        await until(lambda: Outcome.COMPLETED in flown.outcomes, 2 * HOUR_S, every_s=60)

    assert flown.fly(script).calls == []
    assert flown.endings[1].used_wh == pytest.approx(flown.endings[2].used_wh, rel=0.2)


def test_one_that_was_lost_keeps_the_operators_grounding(tmp_path):
    flown = serving(IDLE, tmp_path)

    async def script():
        await lose_it(flown)
        flown.give("ground", "uav1")
        await hear_it_again(flown)

    assert flown.fly(script).grounded == {"uav1": "taken out of service by the operator"}


def test_one_that_was_lost_and_switched_off_may_have_been_carried_and_stays_grounded(tmp_path):
    flown = serving(IDLE, tmp_path)

    async def script():
        await lose_it(flown)
        flown.sim.copters["uav1"].reboot()
        await asyncio.sleep(60)
        await hear_it_again(flown)
        await asyncio.sleep(HOUR_S)

    assert (flown.fly(script).outcomes[1:], needs(flown)) == ([Outcome.REBOOTED], ["visit"])


def test_a_silence_calls_somebody_only_once_it_has_outlasted_any_outage(tmp_path):
    flown = serving(low_site([cluster("a", 0, 100, residual_j=70)], hours="12:00-13:00"), tmp_path)

    async def script():
        flown.sim.antennas["uav1"].reachable = False
        await asyncio.sleep(6.9 * DAY_S)
        assert flown.calls == []
        await asyncio.sleep(0.2 * DAY_S)
        await flown.restart()
        await asyncio.sleep(HOUR_S)

    assert needs(flown.fly(script, limit_s=None)) == ["visit"]


@pytest.mark.parametrize(("off_m", "for_s"), [(8, 4), (120, 200)])
def test_a_position_that_settles_on_the_pad_counts(tmp_path, real, off_m, for_s):
    flown = serving(with_lid(), tmp_path)

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        await until(lambda: not flown.pilot().armed)
        flown.pilot().gps_glitch_m = off_m
        await asyncio.sleep(for_s)
        flown.pilot().gps_glitch_m = 0
        await asyncio.sleep(600)

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert (flown.alarms, flown.sim.pad_commands[-1]) == ([], ("lid", "shut"))


def test_one_that_is_carried_onto_its_pad_stays_grounded(tmp_path, real):
    flown = Flying(with_lid(), tmp_path)

    async def script():
        await until(flown.is_charging)
        await until(flown.is_airborne)
        flown.pilot().landing_error_m = 8
        await until(lambda: not flown.pilot().armed)
        await asyncio.sleep(30)
        flown.pilot().body.velocity = 1, 0, 0  # its heading is that of its velocity
        await asyncio.sleep(3)
        flown.pilot().body.place(0, 0)

    assert flown.fly(script).outcomes == [Outcome.OFF_PAD]
    assert flown.sim.pad_commands == [("lid", "open")]


@pytest.mark.parametrize("is_upright", [False, True])
def test_a_crash_on_the_pad_grounds_it_and_moves_no_lid(tmp_path, real, is_upright):
    flown = Flying(with_lid(), tmp_path)

    async def script():
        pilot = flown.pilot()
        await until(flown.is_charging)
        await until(flown.is_airborne)
        await until(lambda: flown.truth().height_m < (5 if is_upright else 1))
        pilot.body.place(0, 0)
        pilot.disarm()
        pilot.crashed = not is_upright

    (ending,) = flown.fly(script).endings
    assert (ending.outcome, "crashed" in ending.reason) == (Outcome.STRANDED, True)
    assert flown.sim.pad_commands == [("lid", "open")]


def test_a_disk_that_stores_no_order_moves_the_lid_once_and_calls_somebody(tmp_path, real):
    flown = serving(with_lid(), tmp_path)

    async def script():
        flown.give("send", cluster="a")
        await until(flown.is_charging)
        flown.controller.database.execute("PRAGMA query_only = ON")
        await asyncio.sleep(1200)

    assert flown.fly(script).sim.pad_commands == [("lid", "open"), ("lid", "shut")]
    assert sum(alarm.startswith("Somebody must") for alarm in flown.alarms) == 1


def test_a_clock_that_jumps_makes_no_stop_older(tmp_path):
    flown = serving(IDLE, tmp_path)

    async def script():
        flown.sim.antennas["uav1"].reachable = False
        await asyncio.sleep(900)
        flown.sim._epoch_s += 8 * DAY_S
        await asyncio.sleep(900)

    assert flown.fly(script).calls == []


def test_a_battery_that_only_reads_full_after_a_power_cut_gets_its_time(tmp_path):
    flown = serving(IDLE, tmp_path)
    battery = flown.pilot().battery
    battery.left_wh, flown.field.has_power = 50, False

    async def script():
        await asyncio.sleep(60)
        battery.left_wh, flown.field.has_power = battery.capacity_wh, True
        flown.give("send", cluster="a")
        await until(lambda: flown.launches, every_s=5)
        assert flown.sim.loop.time() > 200 / 2000 * HOUR_S

    flown.fly(script)


def test_a_prearm_check_that_a_boot_cures_is_met_with_one(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 100)]), tmp_path)
    flown.pilot().gyros_have_drifted = True
    assert (flown.fly().outcomes, flown.alarms) == ([Outcome.COMPLETED], [])


@pytest.mark.arducopter
def test_arducopters_inconsistent_gyros_are_cured_by_a_reboot(tmp_path, arducopter):
    flown = Flying(low_site([cluster("a", 0, 100)]), tmp_path, arducopter)
    flown.give("hold")

    async def script():
        await until(lambda: flown.aircraft().vehicle.knows_position)
        flown.sim.set_parameter("uav1", "SIM_GYR1_BIAS_X", 0.12)
        await asyncio.sleep(20)
        flown.give("resume")

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
    assert any("is being rebooted" in e.text and "Gyros" in e.text for e in flown.events)


def test_a_broken_sensor_is_one_call_within_ten_minutes_and_the_other_aircraft_serves(tmp_path):
    flown = serving(
        low_site([cluster("a", -200, 100, residual_j=20)], [uav(1), uav(2, 90)]), tmp_path
    )
    flown.pilot().compass_is_broken = True

    async def script():
        await asyncio.sleep(600)
        assert [(call["uav"], call["needs"]) for call in flown.calls] == [("uav1", "visit")]
        await asyncio.sleep(HOUR_S)

    assert (len(flown.fly(script).calls), flown.charged) == (1, {"a"})
    assert "Compass not healthy" in flown.calls[0]["cause"]


def test_a_wrong_parameter_needs_an_order_and_its_call_ends_with_it(tmp_path):
    flown = serving(IDLE, tmp_path)

    async def script():
        for calls in (1, 2):
            flown.sim.set_parameter("uav1", "DISARM_DELAY", 10)
            flown.give("send", cluster="a")
            await asyncio.sleep(1800)
            assert needs(flown) == ["order"] * calls
            flown.sim.set_parameter("uav1", "DISARM_DELAY", 0)
            await until(lambda n=calls: flown.outcomes.count(Outcome.COMPLETED) == n, every_s=30)

    flown.fly(script)


def test_a_refusal_to_arm_on_a_full_log_card_is_met_with_a_reboot(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 100)]), tmp_path)
    flown.pilot().card_free_mb = 5
    assert flown.fly().outcomes == [Outcome.COMPLETED]


def test_room_is_made_on_the_log_card_before_it_runs_out(tmp_path):
    flown = serving(IDLE, tmp_path, parameters={"LOG_FILE_MB_FREE": 40})
    flown.pilot().card_free_mb, left_mb = 40, []

    async def script():
        for count in range(1, 7):
            flown.give("send", cluster="a")
            await until(lambda n=count: len(flown.endings) == n, every_s=1)
            left_mb.append(flown.pilot().card_free_mb)
            await asyncio.sleep(HOUR_S)

    assert flown.fly(script, limit_s=None).outcomes == [Outcome.COMPLETED] * 6
    assert min(left_mb) > 8


def test_a_dead_pad_is_one_call_while_its_battery_is_over_half_full(tmp_path):
    flown = serving(IDLE, tmp_path)

    async def script():
        flown.field.dead_pads.add("uav1")
        await until(lambda: flown.calls, DAY_S, every_s=600)
        battery = flown.pilot().battery
        assert battery.left_wh > battery.capacity_wh * 0.6
        flown.give("send", cluster="a")
        await until(lambda: not battery.left_wh, 2 * DAY_S, every_s=600)
        await asyncio.sleep(HOUR_S)
        flown.field.dead_pads.clear()
        await asyncio.sleep(2 * HOUR_S)

    assert needs(flown.fly(script, limit_s=None)) == ["visit"]
    assert flown.status()["alarms"] == []


def test_a_power_cut_that_empties_the_batteries_calls_nobody(tmp_path):
    flown = serving(IDLE, tmp_path, day=day_with(IDLE, capacity_share=0.3))

    async def script():
        for cut_s in (2 * HOUR_S, 12 * HOUR_S):
            flown.field.has_power, flown.stays_down_s = False, 600
            await flown.restart(cut_s)
            flown.field.has_power = True
            await asyncio.sleep(HOUR_S)
        flown.give("send", cluster="a")
        await until(lambda: flown.endings, every_s=30)

    assert (flown.fly(script, limit_s=None).outcomes, flown.calls) == ([Outcome.COMPLETED], [])
