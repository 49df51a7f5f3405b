"""A round does not end while a payload on its pad may have more to give."""

import asyncio

import pytest

from skymule.sitl.radio import Conditions
from tests.flying import Flying, until
from tests.sites import cluster, low_site
from tests.telemetry.test_ferry import assert_home_holds_all

ONE = low_site([cluster("a", 0, 60, data_kb=60)])


def fly_with_an_outage(folder, outage_s):
    """It begins on the pad, once the first bytes are home."""
    flown = Flying(ONE, folder, ferry=True, radio=Conditions(1500, 0.06))

    async def script():
        await until(lambda: flown.endings)
        await until(lambda: flown.controller.home.total_bytes(ONE.clusters[0].radio_id))
        flown.sim.antennas["uav1"].reachable = False
        await asyncio.sleep(outage_s)
        flown.sim.antennas["uav1"].reachable = True

    return [event.text for event in flown.fly(script).events if "still have data" in event.text]


@pytest.mark.parametrize("outage_s", [12, 90])
def test_an_outage_on_the_pad_is_waited_out(tmp_path, outage_s):
    assert fly_with_an_outage(tmp_path, outage_s) == []
    assert_home_holds_all(tmp_path, ONE)


def test_a_round_that_ends_unheard_says_so(tmp_path):
    (warning,) = fly_with_an_outage(tmp_path, 300)
    assert warning.startswith("uav1 may still have data on board")
    assert (tmp_path / "data/a.bin").stat().st_size < (tmp_path / "sim/a.bin").stat().st_size
