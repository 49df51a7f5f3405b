"""What is in the air is watched, and can be recalled, whatever becomes of the database."""

import asyncio
import contextlib
import os
import sqlite3

import pytest

from skymule.console import live
from skymule.console.live import LiveView
from skymule.controller.phase import Phase
from skymule.controller.record.orders import Verb
from skymule.database import FILE_NAME, open_database
from skymule.errors import OperationError
from tests.controller.test_pad_programs import with_lid
from tests.flying import Flying, until
from tests.sites import cluster, low_site, uav

FAR = low_site([cluster("a", 0, 1200, residual_j=10)])


def recall(view, name="uav1"):
    turns, unstored = view.order(Verb.RECALL, name, None, False)
    assert (f"{name} turns back" in turns, "NOT be stored" in unstored) == (True, True)


def damage(flown):
    """SQLite's own answer to a damaged file depends on which pages it still remembers."""
    flown.controller.database.set_authorizer(lambda *_: sqlite3.SQLITE_DENY)
    (bad := flown.settings.folder / "bad").write_bytes(b"x" * 4096)
    live.open_database = lambda folder, wait_s: open_database(bad)


@pytest.fixture(autouse=True)
def impatient_console(monkeypatch):
    monkeypatch.setattr(
        live, "open_database", lambda folder, wait_s: open_database(folder, wait_s=0)
    )


def test_a_recall_that_cannot_be_stored_ends_a_pause(tmp_path):
    flown = Flying(FAR, tmp_path, settings={"forever": True})

    async def script():
        view = LiveView(flown.controller, asyncio.Queue())
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 100)
        flown.give("pause", "uav1")
        await until(lambda: flown.aircraft().phase is Phase.PAUSED)
        flown.controller.database.execute("PRAGMA busy_timeout = 0")
        with contextlib.closing(open_database(tmp_path)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            recall(view)
            await until(lambda: flown.all_home, 120)

    assert flown.fly(script).charged == set()


@pytest.mark.parametrize("forever", [False, True])
def test_a_damaged_database_ends_the_run_only_once_every_aircraft_is_down(tmp_path, forever):
    clusters = [cluster("a", -100, 200, residual_j=10), cluster("b", 200, -2500, residual_j=10)]
    pair = low_site(clusters, [uav(1, -50), uav(2, 50)])
    flown = Flying(pair, tmp_path, settings={"forever": forever, "one_per_trip": True})
    is_all_home = []

    async def script():
        view = LiveView(flown.controller, asyncio.Queue())
        await until(lambda: len(flown.launches) == 2)
        damage(flown)
        airfield = flown.controller.airfield
        await until(lambda: len(airfield.launches) == 1)
        await asyncio.sleep(10)
        recall(view, *airfield.launches)
        await until(lambda: not flown.running)
        is_all_home.append(flown.all_home)

    with pytest.raises(OperationError, match="the database cannot be used"):
        flown.fly(script)
    assert (is_all_home, flown.charged) == ([True], {"a"})


@pytest.mark.parametrize("is_replaced", [False, True])
def test_nothing_launches_once_the_database_is_deleted(tmp_path, is_replaced):
    flown = Flying(FAR, tmp_path, settings={"forever": True})

    async def script():
        view = LiveView(flown.controller, asyncio.Queue())
        await until(flown.is_airborne)
        for path in tmp_path.glob(f"{FILE_NAME}*"):
            path.unlink()
        recall(view)
        if is_replaced:  # as by any order from the command line
            open_database(tmp_path).close()
        await asyncio.sleep(1800)

    flown.fly(script)
    assert (len(flown.launches), flown.all_home) == (1, True)
    assert "its file was deleted or replaced" in flown.alarms[0]


@pytest.mark.parametrize("table", ["aircraft", "events", "sorties", "visits"])
def test_a_round_with_a_table_overwritten_comes_home_shuts_its_lid_and_ends(tmp_path, real, table):
    flown = Flying(with_lid(), tmp_path)

    async def script():
        await until(flown.is_airborne)
        database = flown.controller.database
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (size,) = database.execute("PRAGMA page_size").fetchone()
        pages = database.execute("SELECT rootpage FROM sqlite_master WHERE tbl_name = ?", (table,))
        for (page,) in pages.fetchall():
            os.pwrite(file.fileno(), b"x" * size, (page - 1) * size)
        database.execute("PRAGMA shrink_memory")

    open_database(tmp_path).close()
    with (
        (tmp_path / FILE_NAME).open("r+b") as file,
        pytest.raises(OperationError, match="malformed"),
    ):
        flown.fly(script, limit_s=900)
    assert (flown.all_home, flown.sim.pad_commands[-1]) == (True, ("lid", "shut"))
