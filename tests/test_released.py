"""What earlier releases stored still opens.

released/mid-round-1.tar.xz is the folder of a run of the first, as `kill -9` leaves it: two sorties
are over, and two more have just taken off. In weak-battery-3.tar.xz, with version 3 of the
database, a derated aircraft has just taken off, and its payload holds the briefing.
"""

import contextlib
import json
import sqlite3
import tarfile
from pathlib import Path

import pytest

from skymule.controller.phase import Outcome
from skymule.controller.record.sorties import SortieRecord
from skymule.controller.record.writer import Writer
from skymule.database import open_database
from skymule.errors import InputError, OperationError
from skymule.mavlink.items import ListType
from skymule.mavlink.modes import Mode
from skymule.onboard.learning import learn
from skymule.onboard.memory import recall_memory
from skymule.site.model import Charger
from skymule.site.reader import load_site
from tests.flying import Flying, until
from tests.ports import skymule
from tests.sites import MAP

LAUNCHED_S = 1.8e9 + 304


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(Path(__file__).parent / "released/mid-round-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def in_the_air(folder, site):
    with contextlib.closing(open_database(folder)) as database:
        return SortieRecord(Writer(database), lambda: LAUNCHED_S).in_the_air(site, MAP)


def change(folder, statement):
    with contextlib.closing(sqlite3.connect(folder / "skymule.db")) as database, database:
        database.execute(statement)


def test_a_round_that_the_first_release_left_is_carried_on(folder):
    site, data = load_site(folder / "site.toml"), (folder / "data/a.bin").read_bytes()
    launches = in_the_air(folder, site)
    flown = Flying(site, folder, epoch_s=LAUNCHED_S - 60)

    async def script():
        await flown.kill()
        for launch in launches:
            await until(lambda launch=launch: flown.sim.clock() > launch.unix_s)
            pilot = flown.pilot(launch.uav.name)
            pilot.lists[ListType.MISSION][:] = launch.job.sortie.items
            pilot.battery.counted_wh = launch.counter_wh
            assert pilot.set_mode(Mode.GUIDED) and pilot.arm() and pilot.start_mission()  # noqa: PT018
        await until(flown.is_airborne)
        flown.start()

    flown.fly(script)
    assert (flown.outcomes, flown.launches) == ([Outcome.COMPLETED] * 2, [])
    assert (flown.charged, flown.ledger.succeeded) == ({"b", "d"}, True)
    assert all(cluster["served_s"] for cluster in flown.status()["clusters"])
    assert (folder / "data/a.bin").read_bytes() == data
    assert [sortie["outcome"] for sortie in flown.summary()["sorties"]] == ["completed"] * 4


def test_its_recalls_and_takeovers_still_count(folder):
    change(folder, "UPDATE sorties SET reason = 'the operator recalled it' WHERE id = 3")
    change(folder, "UPDATE sorties SET reason = 'a pilot or a failsafe switched it' WHERE id = 4")
    said = skymule("status", folder / "site.toml", "-o", folder, "--json").stdout
    assert [(a["phase"], a["order"], a["grounded"]) for a in json.loads(said)["aircraft"]] == [
        ("flying", "recall", "recalled by the operator"),
        ("flying", None, None),
    ]
    launches = in_the_air(folder, load_site(folder / "site.toml"))
    assert [launch.taken_over for launch in launches] == [False, True]


def test_it_did_not_store_a_sorties_charger_so_a_changed_one_is_named(folder):
    site = load_site(folder / "site.toml")
    uavs = tuple(uav.model_copy(update={"charger": Charger(relay=2)}) for uav in site.uavs)
    with pytest.raises(InputError, match="another charger"):
        in_the_air(folder, site.model_copy(update={"uavs": uavs}))


def test_its_database_is_not_migrated_under_it_while_it_runs(folder):
    with contextlib.closing(sqlite3.connect(folder / ".lock", isolation_level=None)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        with pytest.raises(OperationError, match="in use by an older Skymule"):
            open_database(folder)


@pytest.fixture
def weak_battery(tmp_path):
    with tarfile.open(Path(__file__).parent / "released/weak-battery-3.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_derating_and_a_sortie_in_the_air_outlast_the_migration(weak_battery):
    site = load_site(weak_battery / "site.toml")
    (launch,) = in_the_air(weak_battery, site)
    flown = Flying(site, weak_battery, epoch_s=launch.unix_s - 60)
    assert flown.status()["aircraft"][0]["usable_wh"] == 41.5

    async def script():
        await flown.kill()
        await until(lambda: flown.sim.clock() > launch.unix_s)
        pilot = flown.pilot()
        pilot.lists[ListType.MISSION][:] = launch.job.sortie.items
        assert pilot.set_mode(Mode.GUIDED) and pilot.arm() and pilot.start_mission()  # noqa: PT018
        await until(flown.is_airborne)
        flown.start()

    assert (flown.fly(script).outcomes[0], flown.all_home) == (Outcome.COMPLETED, True)


def test_a_payloads_briefing_without_the_batterys_estimate_is_understood(weak_battery):
    briefing = recall_memory(weak_battery).briefing
    (launch,) = in_the_air(weak_battery, load_site(weak_battery / "site.toml"))
    sortie, _, _ = learn(briefing, launch.job.sortie.items, 1)
    assert sortie.track.energy_wh == pytest.approx(launch.job.sortie.track.energy_wh)
    assert (briefing.health, briefing.landing_places) == (None, [])
