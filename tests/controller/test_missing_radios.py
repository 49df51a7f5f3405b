"""A link that cannot be opened costs what depends on it, and one alarm."""

import asyncio
import socket
from dataclasses import replace

import pytest

from skymule.controller.phase import Outcome
from skymule.errors import OperationError
from skymule.mavlink import links
from skymule.mavlink.address import SerialAddress, parse_address
from skymule.sitl.radio import join
from skymule.sitl.terminal import Terminal
from tests.flying import Flying, until
from tests.mavlink.test_devices import Usb
from tests.ports import free_port
from tests.sites import cluster, low_site, uav

DUE, FULL = cluster("a", 0, 100, residual_j=20), cluster("a", 0, 100, residual_j=70, data_kb=0)


@pytest.fixture
def usb(tmp_path, monkeypatch):
    usb = Usb(tmp_path / "dev", monkeypatch)
    monkeypatch.setattr(links, "RETRY_S", 1)
    return usb


def with_real_ports(built, folder, **settings):
    flown = Flying(built, folder / "run", settings={"listen_s": 0, **settings})

    def connect(address):
        return (links.link_to if isinstance(address, SerialAddress) else flown.sim.connect)(address)

    flown.world = replace(flown.world, connect=connect)
    return flown


@pytest.mark.parametrize("forever", [False, True])
def test_the_other_aircraft_flies(tmp_path, usb, forever):
    built = low_site([DUE], [uav(1, -60), uav(2, 60, link=usb.name(1))])
    flown = with_real_ports(built, tmp_path, forever=forever)
    flown.fly(lambda: until(lambda: flown.endings))
    assert flown.outcomes == [Outcome.COMPLETED]
    assert flown.alarms == [
        f"uav2 is not heard, and gets no work: the device {usb.name(1)} is missing."
    ]


@pytest.mark.parametrize("part", ["reports", "out", "corrections", "required corrections"])
def test_a_side_link_is_one_alarm_that_ends_when_it_is_plugged_in(tmp_path, usb, part):
    address = parse_address(usb.name(0))
    settings = {"out": {"outs": [address]}, "reports": {}}.get(part, {"corrections": address})
    keys = {"reports": {"reports_link": usb.name(0)}, "required corrections": {"require_rtk": True}}
    built = low_site([FULL], **keys.get(part, {}))
    flown = with_real_ports(built, tmp_path, forever=True, **settings)

    async def script():
        await asyncio.sleep(20)
        if "required" not in part:
            await flown.restart()
            await asyncio.sleep(20)
        async with Terminal() as radio:
            usb.plug(0, "ours", 0, radio)
            await asyncio.sleep(5)
            assert flown.status()["alarms"] == []

    (alarm,) = flown.fly(script).alarms
    assert f"the device {usb.name(0)} is missing" in alarm


def test_a_round_with_no_link_at_all_does_not_start(tmp_path, usb):
    with pytest.raises(OperationError, match="ttyUSB0 is missing"):
        with_real_ports(low_site([DUE], [uav(link=usb.name(0))]), tmp_path).fly()


def test_service_without_end_does_not_wait_behind_another_program(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as rival:
        rival.bind(("127.0.0.1", port := free_port()))
        built = low_site([DUE], [uav(link=f"udpin:127.0.0.1:{port}")])
        flown = Flying(built, tmp_path, settings={"forever": True})
        flown.world = replace(flown.world, connect=links.link_to)
        with pytest.raises(OperationError, match="whatever else has it open"):
            flown.fly()


def test_after_a_power_cut_each_aircraft_keeps_its_own_radio(tmp_path, usb):
    """The first radio does not come up, and the second is given its number."""
    built = low_site([FULL], [uav(1, -60, link=usb.name(0)), uav(2, 60, link=usb.name(1))])
    flown = with_real_ports(built, tmp_path, forever=True)

    async def script():
        async with Terminal() as first, Terminal() as second:
            for number, radio in enumerate((first, second)):
                join(radio, flown.sim.connect(parse_address(usb.name(number))))
                usb.plug(number, f"serial{number}", number, radio)
            await asyncio.sleep(20)
            flown._task.cancel()
            await asyncio.sleep(1)
            usb.pull(0, 1)
            usb.plug(0, "serial1", 1, second)
            flown.start()
            await asyncio.sleep(20)
            assert flown.aircraft("uav2").vehicle.is_fresh()

    (alarm,) = flown.fly(script).alarms
    assert ("uav1 is not heard" in alarm, "by-id/serial0) is missing" in alarm) == (True, True)


def test_a_radio_that_is_pulled_in_flight_is_one_alarm(tmp_path):
    flown = Flying(low_site([DUE]), tmp_path)

    async def script():
        await until(flown.is_airborne)
        flown.aircraft().vehicle.channel.link.trouble = "the device /dev/ttyUSB0 is missing"
        await asyncio.sleep(15)
        flown.aircraft().vehicle.channel.link.trouble = None
        await asyncio.sleep(2)
        assert flown.status()["alarms"] == []

    assert flown.fly(script).alarms == [
        "uav1 flies on, and cannot be reached: the device /dev/ttyUSB0 is missing."
    ]
