"""Orders and `status` as commands, in processes of their own."""

import contextlib
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from skymule.cli.folders import folder_for_run, settle_in
from skymule.cli.main import app
from skymule.controller.events import Events
from skymule.controller.record.record import Record
from skymule.database import open_database, sole_use
from skymule.errors import InputError, OperationError
from skymule.sitl.folder import clear_for_simulation
from tests.cli.test_live import short_site, simulated, soon
from tests.ports import free_port, read_until, running, skymule
from tests.sites import cluster, site, uav, write_site

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals")


def command(*words):
    """In this process, which is quicker."""
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def status(*words):
    return json.loads(command("status", *words, "--json"))


@pytest.fixture
def site_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clusters = [cluster("a", 0, 200), cluster("Süd '; --", 0, -200)]
    return write_site(tmp_path / "site.toml", site(clusters, [uav(1, -50), uav(2, 50)]))


def test_a_hold_outlasts_kill_9_and_nothing_launches_until_resume(tmp_path, site_file):
    link = f"tcp:127.0.0.1:{free_port()}"
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with simulated(short_site(tmp_path, link), "--speedup", 2):
        run = "run", site_file, "-o", tmp_path / "run"
        with running(*run, stdin=subprocess.PIPE) as first:
            read_until(first, "1 sortie in")
            assert "has the order" in skymule("hold", "../site.toml", cwd=elsewhere).stdout
            print("y", file=first.stdin, flush=True)  # only now, or the launch may come first
            said = read_until(first, "From the command line: hold.")
            before = status(site_file)
            first.send_signal(signal.SIGKILL)
            said += first.stdout.read()
        assert (before["running"], before["held"]) == (True, True)
        soon(lambda: status(site_file) == before | {"running": False})
        with running(*run, "--yes") as second:
            said += read_until(second, "Carrying on")
            assert status(site_file) == before
            said += read_until(second, "1 sortie in")
            with pytest.raises(subprocess.TimeoutExpired):
                second.wait(25)  # it would have launched by now
            command("resume", site_file)
            said += read_until(second, "From the command line: resume.")
            assert "launched for" not in said
            read_until(second, "launched for a")
            assert "was not confirmed" in skymule("land", site_file, "uav1", stdin="\n").stderr
            assert skymule("land", site_file, "uav1", stdin="y\n").returncode == 0
            read_until(second, "From the command line: land uav1.")
    assert list(elsewhere.iterdir()) == []


def test_orders_need_no_controller_and_names_are_text(site_file):
    assert status(site_file)["running"] is False
    assert not (site_file.parent / "runs").exists()
    assert "No controller is running" in command("ground", site_file, "UAV2")
    command("skip", site_file, "Süd '; --")
    command("send", site_file, "a", "--uav", "uav1")
    found = status(site_file, "--events", 5)
    assert [each["grounded"] for each in found["aircraft"]] == [
        None,
        "taken out of service by the operator",
    ]
    assert [(c["sent"], c["skipped"]) for c in found["clusters"]] == [(True, False), (False, True)]
    assert found["events"][-1]["text"] == "From the command line: send a by uav1."
    assert "sent for, by uav1" in command("status", site_file)


def test_one_unknown_name_stores_none_of_the_orders(site_file):
    with pytest.raises(InputError, match="no aircraft 'uav9'"):
        command("ground", site_file, "uav1", "uav9")
    assert status(site_file)["aircraft"][0]["grounded"] is None


@pytest.mark.parametrize("words", [("pause",), ("land", "uav1", "--yes")])
def test_pause_and_land_say_when_no_controller_could_pass_them_on(site_file, words):
    with pytest.raises(OperationError, match="nothing can reach the aircraft"):
        command(words[0], site_file, *words[1:])


def test_a_recall_says_when_the_controller_stands_still(site_file, monkeypatch):
    monkeypatch.setattr("skymule.cli.site_record._READ_WITHIN_S", 0.2)
    with sole_use(Path("runs/site")), contextlib.closing(open_database(Path("runs/site"))) as db:
        assert "is NOT responding" in command("recall", site_file, "uav1")
        assert json.loads(command("recall", site_file, "uav1", "--json"))["responding"] is False
        monkeypatch.setattr("time.sleep", lambda _: record.events.pass_on())
        monkeypatch.setattr("skymule.cli.site_record._READ_WITHIN_S", 600)
        record = Record(db, Events(time.time))
        assert "has the order" in command("recall", site_file, "uav2")


def test_the_first_run_finds_an_order_that_was_given_in_another_folder(tmp_path, site_file):
    command("hold", site_file)
    command("recall", site_file, "uav2")
    settle_in(site_file, tmp_path / "winter", simulated=False)
    found = status(site_file)
    assert (found["folder"], found["held"]) == (str(tmp_path / "winter"), True)
    assert found["aircraft"][1]["grounded"] == "recalled by the operator"
    assert status(site_file, "-o", "runs/site")["held"] is False


def test_a_rehearsal_never_lifts_or_swallows_the_real_sites_orders(tmp_path, site_file):
    with contextlib.closing(open_database(tmp_path / "winter")) as database, database:
        database.execute("INSERT INTO rounds VALUES (1, 0, 1, '{}')")
    settle_in(site_file, tmp_path / "winter", simulated=False)
    clear_for_simulation(tmp_path / "trial")
    settle_in(site_file, tmp_path / "trial", simulated=True)
    command("hold", site_file)
    command("resume", site_file, "--sim")
    command("ground", site_file, "uav1", "--sim")
    with sole_use(tmp_path / "trial"), pytest.raises(InputError, match="Add --sim"):
        command("resume", site_file)
    clear_for_simulation(tmp_path / "trial")
    found = status(site_file), status(site_file, "--sim")
    assert [(each["held"], bool(each["aircraft"][0]["grounded"])) for each in found] == [
        (True, False),
        (False, True),
    ]


def test_an_order_for_a_copy_of_the_site_file_names_the_controller_that_it_misses(
    tmp_path, site_file
):
    in_service, folder = shutil.copy(site_file, tmp_path / "service.toml"), tmp_path / "service"
    open_database(folder).close()
    settle_in(in_service, folder, simulated=False)
    with sole_use(folder):
        missed, reached = (skymule("ground", f, "uav1").stderr for f in (site_file, in_service))
    assert (f"NOT reach the controller that runs {in_service}" in missed, reached) == (True, "")


def test_a_run_from_another_folder_goes_back_to_where_orders_stand(
    tmp_path, site_file, monkeypatch
):
    command("hold", site_file)
    monkeypatch.chdir(tmp_path.parent)
    assert folder_for_run(site_file, simulated=False) == tmp_path / "runs/site"
    command("resume", site_file)
    assert folder_for_run(site_file, simulated=False) == Path("runs/site")


def test_an_order_finds_the_controller_behind_a_moved_link_and_a_misspelt_folder(
    tmp_path, site_file
):
    (link := tmp_path / "current.toml").symlink_to(site_file)
    open_database(tmp_path / "winter").close()
    with sole_use(tmp_path / "winter"):
        settle_in(link, tmp_path / "winter", simulated=False)
        link.unlink()
        link.symlink_to(shutil.copy(site_file, tmp_path / "second.toml"))
        assert status(link)["running"]
        with pytest.raises(InputError, match="holds no run"):
            command("recall", link, "-o", "wniter")


@pytest.mark.parametrize("spoil", [("]", ""), ("udpin:127.0.0.1:", "udpin ")])
def test_a_broken_site_file_stops_neither_an_order_nor_a_restart(tmp_path, site_file, spoil):
    run = "run", short_site(tmp_path, f"udpin:127.0.0.1:{free_port()}"), "--forever", "--yes"
    with running(*run) as first:
        read_until(first, "Times are in")
        site_file.write_text(site_file.read_text().replace(*spoil))
        read_until(first, "The site file cannot be used")
        soon(lambda: status(site_file)["alarms"])
    command("recall", site_file)
    with running(*run) as second:
        read_until(second, "From the command line: recall uav1.")
