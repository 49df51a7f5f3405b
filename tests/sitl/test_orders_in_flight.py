"""Pause and land now, on both simulators."""

import asyncio
import math

import pytest

from skymule.controller.flight.pausing import Pausing
from skymule.controller.phase import Outcome, Phase
from skymule.controller.record.orders import UntimelyError
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import decode, mav
from skymule.mavlink.modes import Mode
from tests.controller.test_traffic import sighting
from tests.flying import Flying, until
from tests.sites import cluster, site, uav

ONE = site([cluster("a", 0, 400)])


async def on_its_way(flown):
    await until(lambda: flown.is_airborne() and flown.truth().point[1] > 120)


async def paused(flown):
    flown.give("pause", "uav1")
    await until(lambda: flown.aircraft().phase is Phase.PAUSED, 20)


def test_a_paused_aircraft_stands_still_and_then_finishes_its_sortie(tmp_path, binary):
    flown = Flying(ONE, tmp_path, binary)

    async def script():
        await on_its_way(flown)
        await paused(flown)
        await asyncio.sleep(8)
        stopped = flown.truth().point
        await flown.restart()
        await asyncio.sleep(100)
        assert math.dist(flown.truth().point, stopped) < 3
        assert flown.status()["aircraft"][0]["phase"] == "paused"
        flown.give("resume", "uav1")

    flown.fly(script)
    assert (flown.outcomes, flown.charged, flown.alarms) == ([Outcome.COMPLETED], {"a"}, [])
    assert flown.all_home


def test_a_pause_ends_in_a_return_with_the_reserve_untouched(tmp_path, binary):
    flown = Flying(site([cluster("a", 0, 400)], [uav(battery_wh=60)]), tmp_path, binary)

    async def script():
        await on_its_way(flown)
        await paused(flown)
        flown.give("ground", "uav1")
        for name in ("BATT_LOW_VOLT", "BATT_LOW_MAH"):  # so that the controller must do it
            flown.sim.set_parameter("uav1", name, 0)

    (ending,) = flown.fly(script).endings
    assert "needs the rest of its battery for the way home" in ending.reason
    assert 60 * 0.5 < ending.used_wh < 60 * 0.75
    assert flown.all_home
    assert flown.status()["aircraft"][0]["usable_wh"] == 60


@pytest.mark.parametrize("what_fails", ["link", "controller"])
def test_a_paused_aircraft_that_is_left_alone_comes_home_by_itself(tmp_path, binary, what_fails):
    flown = Flying(ONE, tmp_path, binary, parameters={"FS_GCS_ENABLE": 0})

    async def script():
        await on_its_way(flown)
        await paused(flown)
        flown.give("ground", "uav1")
        if what_fails == "link":
            flown.sim.antennas["uav1"].reachable = False
        else:
            await flown.kill()
        await until(lambda: flown.all_home, 200)
        flown.sim.antennas["uav1"].reachable = True
        if what_fails == "controller":
            flown.start()

    assert (flown.fly(script).outcomes, flown.charged) == ([Outcome.ABORTED], set())


def test_a_pause_high_in_the_descent_to_a_cluster_ends_in_a_return(tmp_path, binary):
    flown = Flying(site([cluster("a", 0, 150)], stop_motors=True), tmp_path, binary)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 140)
        await until(lambda: flown.truth().height_m < 36)
        flown.give("ground", "uav1")
        await paused(flown)
        flown.give("resume", "uav1")

    assert (flown.fly(script).outcomes, flown.all_home) == ([Outcome.ABORTED], True)
    assert flown.record.least_clearance_m > 39


def test_a_pause_at_touchdown_and_then_a_lost_link_strand_nothing(tmp_path, binary):
    flown = Flying(site([cluster("a", 0, 150)]), tmp_path, binary)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 140)
        await until(lambda: flown.truth().height_m < 0.3, every_s=0.1)
        flown.give("pause", "uav1")
        await asyncio.sleep(2.5)
        flown.sim.antennas["uav1"].reachable = False
        await until(lambda: flown.all_home, 300)
        await asyncio.sleep(10)
        flown.sim.antennas["uav1"].reachable = True

    assert flown.fly(script).charged == {"a"}


def test_a_pause_on_the_ground_waits_for_the_take_off(tmp_path):
    flown = Flying(ONE, tmp_path)

    async def script():
        await until(flown.is_charging)
        await asyncio.sleep(3)
        flown.give("pause", "uav1")
        await until(lambda: flown.aircraft().phase is Phase.PAUSED, 60)
        assert (flown.charged, flown.truth().height_m > 15) == ({"a"}, True)

    flown.fly(script)
    assert "it has waited for 10 min" in flown.alarms[0]
    assert flown.all_home


@pytest.mark.parametrize("confirms", [True, False])
def test_land_now_lands_there_even_though_the_link_is_lost(tmp_path, binary, confirms):
    flown = Flying(ONE, tmp_path, binary, parameters={"FS_GCS_ENABLE": 6})
    (radio,) = flown.sim.radios.values()

    def falls_silent(frame):
        message = decode(frame)
        if getattr(message, "command", 0) == mav.MAV_CMD_DO_SET_MODE and not confirms:
            radio.drops = lambda frame: decode(frame).get_srcSystem() == 1
        return False

    async def script():
        await on_its_way(flown)
        radio.drops = falls_silent
        flown.give("land", "uav1")
        with pytest.raises(UntimelyError, match="cannot be taken back"):
            flown.give("pause", "uav1")
        await until(lambda: flown.truth().height_m < 20)
        flown.sim.antennas["uav1"].reachable = False
        await until(lambda: flown.truth().landed, 120)
        if confirms:  # then the sky is soon free for the others
            await until(lambda: flown.endings, 180)
        else:
            await asyncio.sleep(10)
            flown.sim.antennas["uav1"].reachable, radio.drops = True, lambda frame: False

    (ending,) = flown.fly(script).endings
    assert 120 < flown.truth().point[1] < 220
    assert (ending.outcome, flown.record.crashed) == (Outcome.STRANDED, set())


def test_an_aircraft_landed_by_order_on_its_pad_can_be_released_and_flies_again(tmp_path):
    flown = Flying(ONE, tmp_path, settings={"forever": True})
    flown.give("send", cluster="a")

    async def script():
        await until(flown.is_airborne)
        flown.give("land", "uav1")
        await until(lambda: flown.endings)
        flown.give("release", "uav1")
        await until(lambda: flown.charged, 900)

    assert flown.fly(script).outcomes == [Outcome.ABORTED]


@pytest.mark.parametrize("what_fails", ["link", "link and database", "controller"])
def test_an_order_to_land_that_comes_too_late_turns_into_a_recall(tmp_path, what_fails):
    flown = Flying(site([cluster("a", 0, 1200)]), tmp_path)

    async def script():
        await on_its_way(flown)
        flown.sim.antennas["uav1"].reachable = "link" not in what_fails
        flown.give("land", "uav1")
        flown.controller.database.execute(f"PRAGMA query_only = {'database' in what_fails}")
        await (asyncio.sleep(40) if "link" in what_fails else flown.restart(down_s=40))
        flown.sim.antennas["uav1"].reachable = True
        await asyncio.sleep(30)
        flown.controller.database.execute("PRAGMA query_only = 0")

    flown.fly(script)
    assert "has not confirmed the order to land within 30 s" in " ".join(flown.alarms)
    assert (flown.outcomes, flown.all_home) == ([Outcome.ABORTED], True)


def test_a_pause_that_is_resumed_before_it_arrives_does_not_leave_it_hovering(tmp_path):
    flown, held = Flying(ONE, tmp_path), []
    (radio,) = flown.sim.radios.values()

    def stalls(frame):
        message = decode(frame)
        if message.get_type() == "COMMAND_LONG" and message.command == mav.MAV_CMD_DO_SET_MODE:
            held.append(frame)
        return held[-1:] == [frame]

    async def script():
        await on_its_way(flown)
        radio.drops = stalls
        flown.give("pause", "uav1")
        await until(lambda: held)
        flown.give("resume", "uav1")
        await asyncio.sleep(6)
        radio.drops = lambda frame: False
        radio.ground.send(held[0])

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]


def test_an_aircraft_with_a_receiver_passes_on_its_traffic(tmp_path, arducopter):
    flown = Flying(ONE, tmp_path, arducopter, parameters={"ADSB_TYPE": 1})

    async def script():
        receiver = Channel(flown.sim.arducopters["uav1"].payload, (1, mav.MAV_COMP_ID_ADSB))
        await on_its_way(flown)
        for _ in range(10):
            receiver.send(sighting())
            await asyncio.sleep(1)

    assert "other traffic is near: REGA1" in flown.fly(script).alarms[0]


def test_a_pause_that_never_arrived_counts_no_time(tmp_path, monkeypatch):
    flown, order = Flying(site([cluster("a", 0, 2500)]), tmp_path), Pausing._order

    async def into_silence(pausing, mode):
        monkeypatch.undo()
        flown.sim.antennas["uav1"].reachable = False
        await order(pausing, mode)

    async def script():
        await on_its_way(flown)
        monkeypatch.setattr(Pausing, "_order", into_silence)
        flown.give("pause", "uav1")
        await asyncio.sleep(100)
        flown.sim.antennas["uav1"].reachable = True
        await until(lambda: flown.aircraft().phase is Phase.PAUSED, 60)
        launch = flown.controller.airfield.launches["uav1"]
        flown.give("resume", "uav1")
        await until(lambda: launch.paused_at_s is None)
        assert launch.paused_s < 30

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]


@pytest.mark.parametrize("what_fails", ["link", "controller"])
def test_a_pause_that_ends_unheard_is_not_counted_on_through_the_silence(
    tmp_path, binary, what_fails
):
    """Time taken for a pause is left out when the battery's appetite is judged."""
    flown = Flying(site([cluster("a", 0, 2500)]), tmp_path, binary)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 1500)
        await paused(flown)
        flown.give("ground", "uav1")
        await asyncio.sleep(40)
        flown.sim.antennas["uav1"].reachable = what_fails != "link"
        await (asyncio.sleep(110) if what_fails == "link" else flown.restart(down_s=110))
        flown.sim.antennas["uav1"].reachable = True
        launch = flown.controller.airfield.launches["uav1"]
        await until(lambda: launch.paused_at_s is None, 30)
        assert (40 < launch.paused_s < 65, flown.aircraft().vehicle.mode) == (True, Mode.AUTO)

    (ending,) = flown.fly(script).endings
    assert (ending.reason, ending.served) == ("a failsafe ended its pause", set())
    assert flown.all_home


def test_a_pause_and_its_failsafe_that_nobody_heard_credit_no_visit(tmp_path, binary, monkeypatch):
    flown, order = Flying(site([cluster("a", 0, 2500)]), tmp_path, binary), Pausing._order
    (radio,) = flown.sim.radios.values()

    async def into_silence(pausing, mode):
        monkeypatch.undo()
        radio.drops = lambda frame: decode(frame).get_srcSystem() == 1
        asyncio.get_running_loop().call_later(2, setattr, radio, "drops", lambda frame: True)
        await order(pausing, mode)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 2350)
        monkeypatch.setattr(Pausing, "_order", into_silence)
        flown.give("pause", "uav1")
        flown.give("ground", "uav1")
        await asyncio.sleep(100)
        radio.drops = lambda frame: False

    (ending,) = flown.fly(script).endings
    assert (ending.reason, ending.served) == ("a failsafe ended its pause", set())
    assert (flown.charged, flown.all_home) == (set(), True)
