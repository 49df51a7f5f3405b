"""A disk is told of before it stops the launches, and once."""

import asyncio
from types import SimpleNamespace

import pytest

from skymule.controller import flight_log
from skymule.controller.flight_log import DISK
from tests.controller.test_forever import FULL
from tests.flying import Flying
from tests.sites import low_site


@pytest.fixture
def disk(monkeypatch):
    disk = SimpleNamespace(free=2**30, is_writable=True)
    monkeypatch.setattr(flight_log, "shutil", SimpleNamespace(disk_usage=lambda folder: disk))
    monkeypatch.setattr(
        flight_log, "os", SimpleNamespace(access=lambda *_: disk.is_writable, W_OK=2)
    )
    return disk


def test_one_alarm_comes_while_there_is_room_and_one_with_the_hold(tmp_path, disk):
    flown, seen = Flying(low_site([FULL]), tmp_path, settings={"forever": True}), []

    async def script():
        for free_mb in (90, 110, 90, 10, 500):
            disk.free = free_mb * 2**20
            await asyncio.sleep(12)
            await flown.restart()
            await asyncio.sleep(2)
            seen.append((len(flown.status()["alarms"]), DISK in flown.controller.airfield.holds))

    early, late = flown.fly(script).alarms
    assert ("under 100 MB left" in early, "Launches are held" in late) == (True, True)
    assert seen == [(1, False), (1, False), (1, False), (2, True), (0, False)]


@pytest.mark.parametrize("database_too", [False, True])
def test_a_read_only_disk_is_one_alarm_though_nothing_is_being_written(
    tmp_path, disk, database_too
):
    flown = Flying(low_site([FULL]), tmp_path, settings={"forever": True})

    async def script():
        await asyncio.sleep(20)
        disk.is_writable = False
        flown.controller.database.execute(f"PRAGMA query_only = {database_too}")
        await asyncio.sleep(30)
        assert "is read-only" in flown.controller.airfield.reason_not_to_fly()
        disk.is_writable = True
        flown.controller.database.execute("PRAGMA query_only = 0")
        await asyncio.sleep(12)
        assert flown.controller.airfield.reason_not_to_fly() is None

    (alarm,) = flown.fly(script).alarms
    assert "Launches are held" in alarm
