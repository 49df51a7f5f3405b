"""An order reaches the site that it names, and no other."""

import asyncio
import contextlib
import shutil
from pathlib import Path

import pytest

from skymule.cli.folders import folder_for_run, settle_in
from skymule.database import open_database, sole_use
from skymule.errors import InputError, OperationError
from tests.cli.test_orders import command, status
from tests.controller.test_real_or_simulated import on_real_links
from tests.sites import cluster, site, write_site

USUAL = Path("runs/site")


@pytest.fixture
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("north", "south"):
        Path(name).mkdir()
        write_site(Path(name, "site.toml"), site([cluster("a", 0, 200)]))
    return Path("north/site.toml"), Path("south/site.toml")


@contextlib.contextmanager
def run(site_file, folder, flown_by=None):
    with sole_use(folder), contextlib.closing(open_database(folder)) as database:
        settle_in(site_file, folder, simulated=False)
        with database:
            database.execute("INSERT INTO rounds (began_s, ended_s, work) VALUES (0, 1, '{}')")
            if flown_by:
                database.execute("REPLACE INTO facts VALUES ('flown by', ?)", (flown_by,))
        yield


def folder_of(site_file):
    return Path(status(site_file)["folder"]).resolve().relative_to(Path.cwd())


def test_a_site_file_of_the_same_name_gets_neither_the_folder_nor_its_aircraft(sites):
    north, south = sites
    with run(north, USUAL):
        with pytest.raises(InputError, match=r"another site file, .*north"):
            command("recall", south)
        assert status(north)["aircraft"][0]["grounded"] is None
    with pytest.raises(InputError, match=r"another site file, .*north"):
        folder_for_run(south, simulated=False)


def test_a_folder_belongs_to_the_site_file_that_ran_there_last(sites, monkeypatch):
    north, south = sites
    with run(south, USUAL):
        monkeypatch.setattr("time.time_ns", lambda: 1)  # it has booted without a clock
    with run(north, USUAL), run(south, Path("runs/south")):
        assert (folder_of(north), folder_of(south)) == (USUAL, Path("runs/south"))


def test_a_site_file_that_was_moved_keeps_its_folder(sites):
    north, south = sites
    with run(north, USUAL):
        pass
    north.replace(south)
    assert folder_for_run(south, simulated=False) == USUAL


@pytest.mark.parametrize("is_deleted", [False, True])
def test_orders_go_back_to_the_real_record_once_a_sitl_has_stopped(sites, is_deleted):
    real = Path("runs/real")
    with run(sites[0], real, "real"):
        pass
    for _ in range(2):
        with run(sites[0], USUAL, "simulated"):
            assert folder_of(sites[0]) == USUAL
    if is_deleted:
        shutil.rmtree(USUAL)
    assert folder_of(sites[0]) == real
    with run(sites[0], Path("runs/next"), "real"):
        pass
    assert folder_of(sites[0]) == Path("runs/next")


@pytest.mark.parametrize("folder", [USUAL, Path("runs/mine")])
def test_an_order_is_refused_if_the_running_controllers_database_is_gone(sites, folder):
    with run(sites[0], folder):
        (folder / "skymule.db").unlink()
        with pytest.raises(OperationError, match=f"{folder} is gone"):
            command("hold", sites[0])


def test_nothing_is_lifted_for_the_real_aircraft_that_may_be_meant_for_a_sitl(sites):
    with run(sites[0], Path("runs/real"), "real"):
        command("ground", sites[0], "uav1")
    with run(sites[0], USUAL, "simulated"):
        pass
    with pytest.raises(InputError, match=r"last ran with a SITL\. Add -o .*site for that"):
        command("release", sites[0], "uav1")
    assert status(sites[0])["aircraft"][0]["grounded"]


def test_a_sitl_that_never_launched_keeps_no_orders_either(sites):
    with run(sites[0], Path("runs/real"), "real"):
        pass
    practice = on_real_links(USUAL, forever=True)
    practice.give("hold")
    practice.fly(lambda: asyncio.sleep(60))
    settle_in(sites[0], USUAL, simulated=False)
    assert folder_of(sites[0]) == Path("runs/real")


def test_a_linked_folder_may_be_pointed_at_another_version_of_the_site(sites):
    (current := Path("current")).symlink_to("north")
    with run(current / "site.toml", USUAL):
        current.unlink()
        current.symlink_to("south")
        assert status(current / "site.toml")["running"]
