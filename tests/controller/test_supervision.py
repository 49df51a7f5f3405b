import asyncio
import sqlite3
from datetime import datetime

import pytest

from skymule.controller.autopilot.ground_link import GroundLink
from skymule.controller.phase import Outcome, Phase
from skymule.database import sole_use
from skymule.errors import OperationError
from skymule.mavlink.codec import decode, mav
from skymule.mavlink.modes import Mode
from skymule.mission.strategy import Strategy
from skymule.sitl.copter.navigator import Navigator
from skymule.sitl.radio import Radio
from tests.flying import Flying, day_with, until
from tests.sites import cluster, low_site, site, uav, write_terrain

ONE = low_site([cluster("a", 0, 200)])
TWO_TRIPS = {"one_per_trip": True}
THERE_AND_BACK = [cluster("a", 0, 200), cluster("b", 0, -200)]


def test_a_lost_aircraft_is_overdue_with_its_position_and_another_does_its_work(tmp_path):
    clusters = [cluster("a", -300, 300), cluster("b", 300, 300)]
    flown = Flying(
        site(clusters, [uav(1, -50, battery_wh=80), uav(2, 50, battery_wh=80)]), tmp_path
    )

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 100)
        flown.sim.antennas["uav1"].reachable = False
        flown.sim.copters["uav1"].reboot()

    flown.fly(script)
    assert "uav1 is overdue. Last heard" in flown.alarms[0]
    assert "at 46.500" in flown.alarms[0]
    assert sorted(flown.outcomes) == [Outcome.COMPLETED, Outcome.COMPLETED, Outcome.LOST]
    assert flown.charged == {"a", "b"}
    assert not flown.ledger.succeeded


@pytest.mark.parametrize("trouble", ["worn battery", "gale"])
def test_a_sortie_that_cannot_be_finished_is_cut_short_in_time(tmp_path, trouble):
    clusters = [cluster(f"c{n}", 0, 500 * n) for n in range(1, 5)]
    flown = Flying(site(clusters, [uav(battery_wh=125)]), tmp_path)
    if trouble == "gale":
        flown.field.day.air.wind = 15, 90
    else:
        flown.pilot().battery.wear(0.6)
    flown.fly()
    aborted = [ending.reason for ending in flown.endings if ending.outcome is Outcome.ABORTED]
    assert "Wh left and needs" in aborted[0]
    assert flown.all_home
    assert flown.charged | flown.ledger.unserved.keys() == {"c1", "c2", "c3", "c4"}


def test_a_launch_is_held_while_a_late_aircraft_is_in_its_way(tmp_path):
    crossing = site([cluster("a", 0, 500), cluster("b", 14, 500)], [uav(1, -40), uav(2, 40)])
    flown, held = Flying(crossing, tmp_path, settings={"strategy": Strategy.ONE_SIDE}), set()

    async def script():
        await until(
            lambda: any(
                flown.aircraft(name).phase is Phase.WAITING and flown.pilot(name).lists[0]
                for name in ("uav1", "uav2")
            )
        )
        for name in ("uav1", "uav2"):
            if flown.pilot(name).lists[0]:  # the first to go has passed its preflight
                flown.pilot(name).parameters["WPNAV_SPEED_UP"] = 30
        while flown.running:
            held.update(aircraft.detail for aircraft in flown.controller.airfield.aircraft.values())
            await asyncio.sleep(1)

    flown.fly(script)
    first, second = flown.launches
    assert f"separation from {first.uav}" in held
    assert second.unix_s - first.unix_s > flown.ledger.plans[0].sorties[1].start_s + 30
    assert flown.record.least_separation_m >= 20


def test_the_counter_is_reset_only_after_a_measured_recharge(tmp_path):
    flown = Flying(site(THERE_AND_BACK, [uav(battery_wh=40)]), tmp_path, settings=TWO_TRIPS)
    flown.field.dead_pads.add("uav1")
    flown.fly()
    assert flown.outcomes == [Outcome.COMPLETED, Outcome.NOT_LAUNCHED]
    assert "is not being charged" in flown.alarms[0]
    assert flown.pilot().battery.counted_wh > 15


@pytest.mark.parametrize("guided", [False, True])
def test_a_landing_beside_the_pad_grounds_the_aircraft_and_a_beacon_prevents_it(tmp_path, guided):
    flown = Flying(low_site(THERE_AND_BACK[:1], [uav(precision_landing=guided)]), tmp_path)

    async def script():
        await until(lambda: flown.aircraft().phase is Phase.HOMEBOUND)
        flown.pilot().landing_error_m = 6

    assert flown.fly(script).outcomes == [Outcome.COMPLETED if guided else Outcome.OFF_PAD]
    later = Flying(flown.site, tmp_path).fly()
    assert later.outcomes == ([Outcome.COMPLETED] if guided else [])
    assert Flying(flown.site, tmp_path, settings={"release": ["uav1"]}).fly().outcomes == [
        Outcome.COMPLETED
    ]


def test_a_recall_before_the_launch_stops_it_and_forever_does_not_fly_it_again(tmp_path):
    built = low_site([cluster("a", 0, 200, residual_j=10)])
    flown = Flying(built, tmp_path, settings={"forever": True})
    flown.leaps = True

    async def script():
        await until(lambda: flown.aircraft().phase is Phase.PREPARING)
        flown.give("recall", "uav1")
        await asyncio.sleep(4000)

    assert flown.fly(script).outcomes == [Outcome.NOT_LAUNCHED]


def test_it_is_not_turned_back_until_it_is_clear_of_its_pad(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.energy.endurance.Endurance.shortfall", lambda *_: "a test")
    terrain = write_terrain(tmp_path / "t.tif", lambda east, north: north / 4 + east / 5, 900)
    built = site([cluster("a", 0, 400), cluster("b", 300, 400)], terrain=terrain)
    day = day_with(built, {"wind": (5, 90), "gust_share": 0.3}, gps_error_m=1)
    flown = Flying(built, tmp_path / "run", ferry=True, day=day)

    async def script():
        await until(lambda: flown.pilot().spooling, every_s=0.05)
        flown.sim.antennas["uav1"].reachable = False
        flown.give("ground", "uav1")
        await until(lambda: flown.pilot().mode == Mode.AUTO_RTL or flown.record.crashed, 60, 0.05)
        turned_at_m.append(flown.truth().height_m)
        await asyncio.sleep(15)
        flown.sim.antennas["uav1"].reachable = True

    turned_at_m = []
    assert flown.fly(script).all_home
    assert 3 < turned_at_m[0] < 15


def test_an_aircraft_armed_but_not_started_is_disarmed(tmp_path):
    flown = Flying(ONE, tmp_path)
    radio = next(iter(flown.sim.radios.values()))
    radio.drops = lambda frame: getattr(decode(frame), "command", 0) == mav.MAV_CMD_MISSION_START
    assert flown.fly().outcomes == [Outcome.NOT_LAUNCHED]
    assert not flown.pilot().armed


@pytest.mark.parametrize("down_s", [0, 600])
@pytest.mark.parametrize("moment", ["arming", "starting", "flying", "landed"])
def test_a_kill_at_any_moment_brings_no_double_launch_and_no_lost_visit(tmp_path, moment, down_s):
    flown, takeoffs = Flying(low_site(THERE_AND_BACK), tmp_path, settings=TWO_TRIPS), []
    flown.pilot().on_launch = lambda: takeoffs.append(1)
    orders = {"arming": mav.MAV_CMD_COMPONENT_ARM_DISARM, "starting": mav.MAV_CMD_MISSION_START}

    async def script():
        if moment in orders:
            sent = asyncio.Event()
            radio = next(iter(flown.sim.radios.values()))
            radio.drops = lambda frame: (
                getattr(decode(frame), "command", 0) == orders[moment] and sent.set()
            )
            await sent.wait()
        else:
            await until(flown.is_charging)
            await until(lambda: moment == "flying" or not flown.pilot().armed)
        await flown.kill()
        await asyncio.sleep(down_s)
        flown.start()

    flown.fly(script)
    assert (len(takeoffs), flown.charged) == (2, {"a", "b"})
    assert flown.ledger.succeeded
    assert flown.all_home


def test_a_second_controller_in_the_folder_is_refused(tmp_path):
    with sole_use(tmp_path), pytest.raises(OperationError, match="another Skymule is running"):
        Flying(ONE, tmp_path).fly()


@pytest.mark.parametrize("full", ["database", "log"])
def test_a_full_disk_stops_launches_and_not_supervision(tmp_path, monkeypatch, full):
    flown = Flying(low_site(THERE_AND_BACK), tmp_path, settings=TWO_TRIPS)

    def fill(is_full):
        if full == "log":
            monkeypatch.setattr("skymule.controller.flight_log.LEAST_FREE_BYTES", 2**60 * is_full)
        else:
            flown.controller.database.execute(f"PRAGMA query_only = {is_full}")

    async def script():
        await until(flown.is_airborne)
        fill(True)
        await until(lambda: flown.endings)
        await asyncio.sleep(600)
        assert len(flown.launches) == 1
        fill(False)

    flown.fly(script)
    assert flown.outcomes == [Outcome.COMPLETED] * 2
    assert "Launches are held" in flown.alarms[0]
    assert sqlite3.connect(tmp_path / "skymule.db").execute(
        "SELECT count(served_s) FROM visits"
    ).fetchone() == (2,)


def test_forever_flies_when_a_cluster_needs_it_within_the_hours_and_the_wind_limit(tmp_path):
    clusters = [
        cluster("a", 0, 200, residual_j=36, drain_w=0.002),
        cluster("b", 0, -200, residual_j=69),
    ]
    built = low_site(
        clusters, reports_link="udpin:127.0.0.1:14600", hours="08:00-18:00", wind_limit_mps=8
    )
    morning_s = datetime.fromisoformat("2027-06-01T07:40+00:00").timestamp()
    flown = Flying(built, tmp_path, ferry=True, settings={"forever": True}, epoch_s=morning_s)

    async def script():
        await asyncio.sleep(1100)
        flown.field.day.air.wind = 12, 0
        await asyncio.sleep(400)
        flown.field.day.air.wind = 2, 0
        await until(lambda: flown.endings)
        await asyncio.sleep(900)

    (launch,) = flown.fly(script).launches
    assert "launched for a " in launch.text
    assert 2100 < launch.unix_s - morning_s < 2250


def test_a_cluster_that_did_not_charge_is_flagged(tmp_path):
    built = low_site(THERE_AND_BACK, reports_link="udpin:127.0.0.1:14600")
    flown = Flying(built, tmp_path, ferry=True)
    flown.field.clusters[1].accepts_charge = False
    (alarm,) = flown.fly().alarms
    assert "Cluster b did not charge in two landings: it gained 0 J of the 30 J planned" in alarm
    assert list(flown.ledger.unserved) == ["b"]


@pytest.mark.parametrize("unwatched", [False, True])
def test_an_aircraft_that_reboots_above_its_pad_is_grounded(tmp_path, unwatched):
    flying = Flying(low_site([cluster("a", 0, 300)]), tmp_path)

    async def script():
        await until(flying.is_airborne)
        if unwatched:
            await flying.kill()
        flying.sim.copters["uav1"].reboot()
        if unwatched:
            await asyncio.sleep(600)
            flying.start()

    assert flying.fly(script).outcomes == [Outcome.REBOOTED]
    assert "uav1" in flying.grounded


def test_a_heartbeat_that_is_back_before_the_position_hides_no_reboot(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.sitl.copter.copter._BOOT_S", 0.5)
    flying = Flying(low_site([cluster("a", 0, 300)]), tmp_path)

    async def script():
        await until(flying.is_airborne)
        flying.sim.copters["uav1"].reboot()
        (radio,) = flying.sim.radios.values()
        radio.drops = lambda frame: isinstance(
            decode(frame), mav.MAVLink_global_position_int_message
        )
        await asyncio.sleep(8)
        radio.drops = lambda frame: False

    assert flying.fly(script).outcomes == [Outcome.REBOOTED]


def test_a_failing_chore_stops_no_heartbeat_and_none_runs_after_the_end():
    calls, failures = [], []

    async def main():
        asyncio.get_running_loop().set_exception_handler(
            lambda _, context: failures.append(context)
        )
        station = GroundLink(Radio("radio").ground)
        station.each_second += [lambda: 1 / 0, lambda: calls.append(1)]
        async with station.running():
            await asyncio.sleep(0)
        assert len(calls) == 1
        await asyncio.sleep(0.01)

    asyncio.run(main())
    assert (len(calls), len(failures)) == (1, 1)


def test_an_order_to_arm_that_arrives_late_does_not_leave_it_armed(tmp_path):
    flown, held = Flying(ONE, tmp_path), []
    (radio,) = flown.sim.radios.values()

    def stalls(frame):
        message = decode(frame)
        arms = getattr(message, "command", 0) == mav.MAV_CMD_COMPONENT_ARM_DISARM
        if (held or arms) and message.get_srcSystem() == 255:
            held.append(frame)
        return held[-1:] == [frame]

    async def script():
        radio.drops = stalls
        await until(lambda: held)
        await asyncio.sleep(15)
        radio.drops = lambda frame: False
        for frame in held:
            radio.ground.send(frame)

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]


def test_a_recall_that_is_not_followed_is_an_alarm(tmp_path):
    flown = Flying(ONE, tmp_path)
    (radio,) = flown.sim.radios.values()

    async def script():
        await until(flown.is_airborne)
        radio.drops = lambda frame: decode(frame).get_type() == "COMMAND_LONG"
        flown.give("recall", "uav1")

    assert "is heard, but does not follow the recall: no answer" in flown.fly(script).alarms[0]


def test_one_that_is_first_heard_again_at_its_touchdown_is_not_taken_to_idle(
    tmp_path, binary, monkeypatch
):
    def land_and_settle(navigator, land=Navigator._land):
        """ArduCopter stays armed for some seconds."""
        yield from land(navigator)
        yield from navigator._wait(15)

    monkeypatch.setattr(Navigator, "_land", land_and_settle)
    flown = Flying(site([cluster("a", 0, 300)]), tmp_path, binary)

    async def script():
        await until(flown.is_airborne)
        await asyncio.sleep(5)
        flown.sim.antennas["uav1"].reachable = False
        await until(flown.is_charging)
        await until(lambda: flown.truth().point[1] < 5 and flown.truth().landed)
        await asyncio.sleep(0 if binary else 5)
        flown.sim.antennas["uav1"].reachable = True

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]
