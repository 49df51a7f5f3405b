"""What wind and a lost GPS do to a copter with no controller. Both simulators must agree."""

import asyncio
import math

import pytest

from skymule.controller.autopilot import commands, transfers
from skymule.controller.autopilot.streams import INTERVALS_S
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import Mode
from skymule.mission.planner import make_plan
from tests.flying import lose_gps, on_the_bench, until
from tests.sites import cluster, low_site


def on_a_sortie(binary, script, north_m=60):
    """Runs `script(sim, vehicle)` from the launch on."""
    built = low_site([cluster("a", 0, north_m)])

    async def errand(sim, vehicle):
        await asyncio.sleep(5)
        for kind in INTERVALS_S:
            await commands.command(
                vehicle, "stream", mav.MAV_CMD_SET_MESSAGE_INTERVAL, kind.id, 1e6
            )
        await until(lambda: vehicle.knows_position and vehicle.prearm_passed)
        await transfers.upload(vehicle, make_plan(built, sim.field.terrain).sorties[0].items)
        await commands.set_mode(vehicle, Mode.GUIDED)
        await commands.arm(vehicle)
        await commands.start_mission(vehicle)
        await until(lambda: truth(sim).height_m > 5)
        await script(sim, vehicle)

    on_the_bench(built, errand, binary)


def truth(sim):
    return sim.field.truths["uav1"]


@pytest.mark.parametrize(("wind_mps", "notices"), [(6.5, True), (9, False)])
def test_a_touchdown_goes_unnoticed_above_a_lean_of_15_degrees(binary, wind_mps, notices):
    async def script(sim, vehicle):
        sim.field.day.air.wind = wind_mps, 90
        await until(lambda: truth(sim).landed)
        await asyncio.sleep(15)
        assert vehicle.armed
        assert vehicle.landed == truth(sim).charger_on == notices
        assert vehicle.volts * vehicle.amps < 50

    on_a_sortie(binary, script)


@pytest.mark.parametrize(("wind_mps", "north_mps"), [(18, 5.5), (27, -3.5)])
def test_a_head_wind_holds_it_to_its_top_airspeed(binary, wind_mps, north_mps):
    async def script(sim, vehicle):
        await until(lambda: truth(sim).point[1] > 300)
        sim.field.day.air.wind = wind_mps, 0
        await asyncio.sleep(30)
        before = truth(sim).point
        await asyncio.sleep(20)
        assert (truth(sim).point[1] - before[1]) / 20 == pytest.approx(north_mps, abs=1.2)
        sim.field.day.air.wind = 0, 0
        await until(lambda: truth(sim).charger_on)
        assert math.dist(truth(sim).point[:2], (0, 900)) < 2

    on_a_sortie(binary, script, north_m=900)


def test_without_gps_it_is_disarmed_at_a_cluster_with_its_charger_on(binary):
    async def script(sim, vehicle):
        await until(lambda: truth(sim).charger_on)
        lose_gps(sim)
        await asyncio.sleep(4)
        assert vehicle.armed
        await asyncio.sleep(11)
        assert (vehicle.armed, vehicle.mode, vehicle.knows_position) == (False, Mode.LAND, False)
        assert vehicle.in_failsafe
        assert truth(sim).charger_on
        lose_gps(sim, lost=False)
        await until(lambda: vehicle.knows_position and not vehicle.in_failsafe, 30)

    on_a_sortie(binary, script)


def test_without_gps_it_comes_down_with_the_wind(binary):
    async def script(sim, vehicle):
        sim.field.day.air.wind = 3, 270
        await until(lambda: truth(sim).point[1] > 100)
        lose_gps(sim)
        await until(lambda: not vehicle.armed, 120)
        assert vehicle.mode == Mode.LAND
        assert truth(sim).point[0] > 20

    on_a_sortie(binary, script, north_m=900)
