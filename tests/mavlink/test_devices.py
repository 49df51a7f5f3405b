"""USB radios that come and go, as pseudo-terminals in a /dev of the test's own."""

import asyncio
import os

import pytest

from skymule.mavlink import devices, links
from skymule.mavlink.devices import Device, LastingName
from skymule.sitl.terminal import Terminal
from tests.mavlink.test_links import soon, watched


class Usb:
    """Lists devices as udev does: of two with one serial number, only the later by that."""

    def __init__(self, folder, monkeypatch):
        self.folder, self._plugged = folder, {}
        monkeypatch.setattr(devices, "SERIAL_FOLDER", folder / "serial")
        monkeypatch.setattr(links, "RETRY_S", 0.02)
        for kind in ("by-id", "by-path"):
            (folder / "serial" / kind).mkdir(parents=True)

    def name(self, number):
        return str(self.folder / f"ttyUSB{number}")

    def plug(self, number, serial, socket, terminal=None):
        device = self.folder / f"ttyUSB{number}"
        device.symlink_to(terminal.name) if terminal else device.touch()
        self._plugged[number] = serial, socket
        self._list()

    def pull(self, *numbers):
        for number in numbers:
            (self.folder / f"ttyUSB{number}").unlink()
            del self._plugged[number]
        self._list()

    def _list(self):
        for link in self.folder.glob("serial/*/*"):
            link.unlink()
        for number, (serial, socket) in self._plugged.items():
            for link in (
                self.folder / "serial" / n for n in (f"by-id/{serial}", f"by-path/{socket}")
            ):
                link.unlink(missing_ok=True)
                link.symlink_to(self.name(number))


@pytest.fixture
def usb(tmp_path, monkeypatch):
    return Usb(tmp_path, monkeypatch)


def opened(device):
    """The number of the device that it would open."""
    try:
        device.opened(path := device.find())
    except FileNotFoundError:
        return None
    return int(path[-1]) if os.path.lexists(path) else None


def test_a_radio_is_followed_to_another_number_and_socket_and_no_other_is_taken(usb):
    usb.plug(0, "ours", 1)
    assert opened(device := Device(usb.name(0))) == 0
    usb.pull(0)
    usb.plug(0, "another", 1)
    assert (opened(device), "by-id/ours" in device.sought) == (None, True)
    usb.plug(1, "ours", 2)
    assert opened(device) == 1


@pytest.mark.parametrize("ours", [0, 1])
def test_radios_with_one_serial_number_are_told_apart_by_their_sockets(usb, ours):
    usb.plug(0, "0001", 0)
    usb.plug(1, "0001", 1)
    assert opened(device := Device(usb.name(ours))) == ours
    usb.pull(ours)
    assert opened(device) is None
    usb.plug(2, "0001", ours)
    assert opened(device) == 2


def test_a_twin_that_is_plugged_in_later_is_not_taken(usb):
    usb.plug(0, "0001", 0)
    opened(device := Device(usb.name(0)))
    usb.plug(1, "0001", 1)
    assert opened(device) == 0


def test_after_a_restart_a_new_radio_stands_in_until_the_old_one_is_back(usb):
    usb.plug(0, "old", 0)
    usb.plug(1, "theirs", 1)
    device = Device(usb.name(0))
    device.remember(LastingName.of(usb.name(0)), [LastingName.of(usb.name(1))])
    usb.pull(0, 1)
    usb.plug(0, "theirs", 1)
    assert opened(device) is None
    usb.pull(0)
    usb.plug(0, "new", 0)
    assert opened(device) == 0
    usb.plug(2, "old", 2)
    assert opened(device) == 2


def test_a_link_waits_for_its_device_names_it_and_follows_it(usb):
    async def main():
        link = watched(usb.name(0))
        link.may_be_missing = True
        async with link, Terminal() as second:
            assert link.trouble == f"the device {usb.name(0)} is missing"
            async with Terminal() as first:
                usb.plug(0, "ours", 0, first)
                await soon(lambda: link.states)
                usb.pull(0)
            await soon(lambda: link.trouble)
            usb.plug(1, "ours", 0, second)
            await soon(lambda: second.send(b"!") or link.heard)
        return link.states, link.trouble

    assert asyncio.run(main()) == ([True, False, True], None)
