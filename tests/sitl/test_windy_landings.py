"""A touchdown that the firmware misses is brought to an end, and nothing like it in the air is."""

import asyncio
import math

import pytest

from skymule.controller.flight.touchdown import Touchdown
from skymule.controller.phase import Outcome
from skymule.mavlink.codec import decode, mav
from skymule.mavlink.framing import header
from skymule.mavlink.modes import Mode
from skymule.sitl.radio import Conditions
from tests.flying import Flying, day_with, until
from tests.sites import cluster, low_site, site

pytestmark = pytest.mark.long


def windy(folder, binary=None, *, payload=False, radio=None, **flight):
    """No station tells of the wind. A payload is out of range at the cluster."""
    built = low_site([cluster("a", 0, 80)], **flight)
    day = day_with(built, {"wind": (9, 90)}, radio_range_m=40 if payload else math.inf)
    return Flying(built, folder, binary, ferry=payload, day=day, radio=radio)


def levellings(flown):
    return sum("was levelled" in event.text for event in flown.events)


def test_the_ground_ends_both_landings_and_the_visit_is_made(tmp_path, binary):
    flown = windy(tmp_path, binary).fly()
    assert (flown.outcomes, flown.charged, flown.all_home) == ([Outcome.COMPLETED], {"a"}, True)
    assert (levellings(flown), flown.alarms, flown.grounded) == (2, [], {})


def test_the_payload_ends_both_landings_and_the_visit_is_made(tmp_path, binary):
    flown = windy(tmp_path, binary, payload=True, stop_motors=True).fly()
    assert (flown.outcomes, flown.charged, flown.all_home) == ([Outcome.COMPLETED], {"a"}, True)
    assert (levellings(flown), flown.alarms, flown.grounded) == (0, [], {})


def test_with_both_in_touch_the_ground_leaves_it_to_the_payload(tmp_path, binary):
    flown = windy(tmp_path, binary, payload=True)
    flown.field.day.hardware["uav1"].radio_range_m = math.inf
    assert (flown.fly().outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})
    assert (levellings(flown), flown.alarms, flown.grounded) == (0, [], {})


@pytest.mark.parametrize("seed", range(3))
def test_a_bad_link_only_delays_it(tmp_path, seed):
    radio = Conditions(3000, 0.06, 0.3, 0.03, 0.03)
    radio.second_path_s, radio.backlog_bytes = 5 * (seed == 1), 2000 * (seed == 2)
    flown = windy(tmp_path, radio=radio).fly()
    assert (flown.charged, flown.all_home, flown.grounded) == ({"a"}, True, {})


@pytest.mark.parametrize("down_s", [0, 60])
def test_a_controller_that_restarts_in_the_middle_finishes_it(tmp_path, down_s):
    flown = windy(tmp_path)

    async def script():
        for _ in range(2):
            await until(lambda: flown.pilot().mode == Mode.GUIDED_NOGPS, every_s=0.01)
            await flown.restart(down_s)
            await until(lambda: flown.pilot().mode == Mode.AUTO or not flown.pilot().armed)

    flown.fly(script)
    assert (flown.charged, flown.all_home, flown.grounded) == ({"a"}, True, {})


def test_a_landing_by_order_is_ended_too_and_stays_the_operators(tmp_path):
    flown = windy(tmp_path)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 60)
        flown.give("land", "uav1")

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert "landed by order" in flown.grounded["uav1"]
    assert not flown.pilot().armed


def test_a_pilots_landing_is_left_to_the_pilot(tmp_path):
    flown = windy(tmp_path)

    async def script():
        await until(flown.is_airborne)
        flown.order(mav.MAV_CMD_NAV_LAND)

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert (flown.pilot().armed, flown.pilot().mode) == (True, Mode.LAND)


def test_if_the_firmware_does_not_agree_the_motors_run_on_and_somebody_is_called(
    tmp_path, monkeypatch
):
    flown = windy(tmp_path)
    keeps_leaning = property(lambda _: 18, lambda *_: None)
    monkeypatch.setattr(type(flown.pilot()), "held_lean_deg", keeps_leaning, raising=False)
    assert flown.fly().outcomes == [Outcome.STRANDED]
    assert "Its motors are left running" in flown.alarms[0]
    assert (flown.pilot().armed, flown.pilot().mode) == (True, Mode.AUTO)


def misreport(flown, change):
    """`change` may alter each message on its way to the controller."""
    ground = next(iter(flown.sim.radios.values())).ground
    deliver = ground.on_bytes

    def on_bytes(frame, peer):
        if header(frame).message_id == mav.MAVLINK_MSG_ID_SYS_STATUS:
            change(message := decode(frame))
            sender = mav.MAVLink(None, message.get_srcSystem(), message.get_srcComponent())
            sender.seq = message.get_seq()
            frame = bytes(message.pack(sender))
        deliver(frame, peer)

    ground.on_bytes = on_bytes


def test_a_current_sensor_that_is_frozen_high_leaves_the_motors_running_and_calls(tmp_path):
    flown = windy(tmp_path)

    async def script():
        await until(flown.is_airborne)
        misreport(flown, lambda status: setattr(status, "current_battery", 1500))

    assert flown.fly(script).outcomes == [Outcome.STRANDED]
    assert "has not noticed that it is down" in flown.alarms[0]
    assert (flown.pilot().armed, flown.pilot().landed) == (True, False)


def put(flown, **parameters):
    for name, value in parameters.items():
        flown.sim.set_parameter("uav1", name, value)


async def stuck_barometer(flown):
    put(flown, SIM_BARO_FREEZE=1, SIM_BAR2_FREEZE=1)


async def slow_descent(flown):
    put(flown, LAND_SPEED=5, LAND_ALT_LOW=10_000)


async def slow_descent_with_a_stuck_barometer(flown):
    await slow_descent(flown)
    await stuck_barometer(flown)


async def barometer_that_runs_away(flown):
    """As fast as it sinks, so that it believes itself to sink while it hovers."""
    put(flown, SIM_BARO_DRIFT=-0.5, SIM_BAR2_DRIFT=-0.5)


async def gusts(flown):
    await slow_descent(flown)
    flown.field.day.air.gust_share = 0.8


async def updraught(flown):
    """From 46 m/s up, SITL's aircraft rides on it with its throttle closed for seconds."""
    await slow_descent(flown)
    air = flown.field.day.air
    for up_mps in (*range(8, 46, 8), *range(46, 64, 2)):
        air.wind = math.hypot(9, up_mps), 90
        put(flown, SIM_WIND_DIR_Z=math.degrees(math.atan2(up_mps, 9)))
        await asyncio.sleep(3 if up_mps < 46 else 12)


def high_over_the_cluster(folder, binary, script, **keys):
    """Runs the script for two minutes from early in a landing, with a current sensor stuck low.

    Returns what it saw at each moment until it came down, as (mode, armed, landed).
    """
    built = site([cluster("a", 0, 60)], clearance_m=70)
    day = day_with(built, {"wind": (9, 90)})
    flown, seen = Flying(built, folder, binary, day=day, **keys), set()

    async def meddle():
        vehicle = flown.aircraft().vehicle
        await until(lambda: vehicle.is_landing and flown.truth().height_m < 60)
        misreport(flown, lambda status: setattr(status, "current_battery", 20))
        running = asyncio.create_task(script(flown))
        for _ in range(120 * 4):
            await asyncio.sleep(0.25)
            if flown.truth().height_m < 1:
                break
            seen.add((vehicle.mode, vehicle.armed, vehicle.landed))
        assert vehicle.amps == 0.2
        running.cancel()
        raise StopAsyncIteration

    with pytest.raises(StopAsyncIteration):
        flown.fly(meddle)
    return flown, seen


@pytest.mark.parametrize(
    "trouble",
    [
        stuck_barometer,
        slow_descent,
        slow_descent_with_a_stuck_barometer,
        barometer_that_runs_away,
        gusts,
        updraught,
    ],
)
def test_nothing_in_the_air_passes_for_a_touchdown(tmp_path, arducopter, trouble):
    _, seen = high_over_the_cluster(tmp_path, arducopter, trouble)
    assert seen == {(Mode.AUTO, True, False)}


def test_a_hover_with_a_stuck_barometer_and_no_current_is_no_touchdown(tmp_path, arducopter):
    built = site([cluster("a", 0, 60, visit="hover", residual_j=45)])
    flown = Flying(built, tmp_path, arducopter, day=day_with(built, {"wind": (9, 90)}))

    async def script():
        await until(flown.is_charging)
        misreport(flown, lambda status: setattr(status, "current_battery", 0))
        await stuck_barometer(flown)
        while flown.is_charging():
            await asyncio.sleep(0.25)
            assert (flown.aircraft().vehicle.mode, flown.truth().landed) == (Mode.AUTO, False)
        raise StopAsyncIteration

    with pytest.raises(StopAsyncIteration):
        flown.fly(script)


def test_a_slow_descent_over_a_late_and_lossy_link_is_no_touchdown(tmp_path, binary):
    radio = Conditions(3000, 0.06, 0.2, 0.03, 0.03)
    radio.second_path_s, radio.backlog_bytes, radio.backlog_late_s = 5, 2000, 3

    async def trouble(flown):
        await slow_descent(flown)
        while True:
            await asyncio.sleep(12)
            flown.sim.antennas["uav1"].reachable ^= True

    _, seen = high_over_the_cluster(tmp_path, binary, trouble, radio=radio)
    assert seen == {(Mode.AUTO, True, False)}


def test_a_rule_that_is_wrong_in_the_air_stops_no_motor(tmp_path, binary, monkeypatch):
    monkeypatch.setattr(Touchdown, "is_shown_by", lambda self, reading: reading.power_share < 0.1)
    flown, seen = high_over_the_cluster(tmp_path, binary, slow_descent)
    assert seen == {(Mode.AUTO, True, False), (Mode.GUIDED_NOGPS, True, False)}
    assert "Its motors are left running" in flown.alarms[0]
    assert flown.truth().height_m > 40
    assert math.dist(flown.truth().point[:2], (0, 60)) < 2
