"""A round does not end while a payload on its pad may have more to give."""

import asyncio
from types import SimpleNamespace

import pytest

from skymule.mavlink.codec import decode
from skymule.sitl.radio import Conditions
from tests.flying import Flying, until
from tests.sites import cluster, low_site
from tests.telemetry.test_ferry import assert_home_holds_all

ONE = low_site([cluster("a", 0, 60, data_kb=60)])


@pytest.fixture(params=["both ways", "uplink"])
def fly_with_an_outage(request, tmp_path):
    """It begins on the pad, once the first bytes are home. Gives the warnings about data."""
    flown = Flying(ONE, tmp_path, ferry=True, radio=Conditions(1500, 0.06))
    (radio,) = flown.sim.radios.values()

    async def script(outage_s):
        await until(lambda: flown.endings)
        await until(lambda: flown.controller.home.total_bytes(ONE.clusters[0].radio_id))
        radio.drops = lambda frame: request.param != "uplink" or decode(frame).get_srcSystem() != 1
        await asyncio.sleep(outage_s)
        radio.drops = lambda frame: False

    def fly(outage_s):
        events = flown.fly(lambda: script(outage_s)).events
        return [event.text for event in events if "still have data" in event.text]

    return fly


@pytest.mark.parametrize("outage_s", [12, 90])
def test_an_outage_on_the_pad_is_waited_out(tmp_path, fly_with_an_outage, outage_s):
    assert fly_with_an_outage(outage_s) == []
    assert_home_holds_all(tmp_path, ONE)


def test_a_round_that_ends_in_an_outage_says_so(tmp_path, fly_with_an_outage):
    (warning,) = fly_with_an_outage(300)
    assert warning.startswith("uav1 may still have data on board")
    assert (tmp_path / "data/a.bin").stat().st_size < (tmp_path / "sim/a.bin").stat().st_size


def test_an_empty_payload_is_known_on_a_link_that_is_quicker_than_our_timers(tmp_path, monkeypatch):
    late = SimpleNamespace(**vars(asyncio) | {"sleep": lambda s: asyncio.sleep(s + 0.3)})
    monkeypatch.setattr("skymule.controller.flight.handover.asyncio", late)
    flown = Flying(ONE, tmp_path, ferry=True, radio=Conditions(100_000, 0.0001)).fly()
    assert not any("still have data" in event.text for event in flown.events)
    assert_home_holds_all(tmp_path, ONE)
