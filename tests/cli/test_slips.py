"""The slips of a first hour are met with a word on what to do."""

import os
import socket
import subprocess
import sys
from datetime import datetime

import pytest

from tests.cli.test_live import short_site
from tests.manual.weather import station_csv
from tests.ports import free_port, read_until, running, skymule
from tests.sites import cluster, site, uav, write_site, write_terrain


@pytest.fixture
def site_file(tmp_path):
    return short_site(tmp_path, f"udpin:127.0.0.1:{free_port()}")


@pytest.mark.skipif(sys.platform != "linux", reason="uses a pseudo-terminal")
def test_a_yes_that_was_typed_before_the_question_is_no_answer():
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"y\n")
    program = "from skymule.cli.printing import confirmed; print(confirmed('Arm?'))"
    pipes = {"stdin": terminal, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        assert process.stderr.read(4) == b"Arm?"
        os.write(keyboard, b"n\n")
        assert process.stdout.read() == b"False\n"
    for end in (keyboard, terminal):
        os.close(end)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (("recall", "uav1"), "The site file comes first"),
        (("recall", "site.toml", "uav3"), "The nearest name is uav1"),
        (("replay", "x.tlog", "--csv", "gps"), "GPS_RAW_INT"),
    ],
)
def test_a_wrong_word_is_met_with_the_right_one(tmp_path, site_file, words, advice):
    (tmp_path / "x.tlog").write_bytes(bytes(99))
    assert advice in skymule(*words, cwd=tmp_path).stderr


def test_init_says_where_it_listens_and_what_may_be_wrong_there(tmp_path):
    (tmp_path / "a.csv").write_text("lat,lon\n46.5,9.5\n")
    port = free_port()
    init = "init", "--clusters", "a.csv", "--link", f"udpin:127.0.0.1:{port}", "--timeout", 0.1
    said = skymule(*init, cwd=tmp_path).stderr
    assert ("Listening on udpin" in said, "Is it switched on" in said) == (True, True)
    with socket.socket(type=socket.SOCK_DGRAM) as mission_planner:
        mission_planner.bind(("127.0.0.1", port))
        assert "Close Mission Planner" in skymule(*init, cwd=tmp_path).stderr


def test_a_battery_in_mah_is_not_blamed_on_the_pad(tmp_path):
    terrain = write_terrain(tmp_path / "t.tif", lambda east, north: north / 20, half_side_m=600)
    long_stay = cluster("a", 0, 200, capacity_j=100_000)
    path = write_site(
        tmp_path / "s.toml", site([long_stay], [uav(battery_wh=22e3)], terrain=terrain)
    )
    assert "Is battery_wh in Wh, and not in mAh?" in skymule("plan", path).stderr


def test_a_round_says_for_whom_it_waits_and_warns_of_a_missing_alarm_command(tmp_path, site_file):
    with running("run", site_file, "--alarm-command", "no-such-siren", cwd=tmp_path) as process:
        assert "no-such-siren is not found" in read_until(process, "Waiting up to 3 min for uav1")


def test_an_unkind_day_says_what_it_is_like(tmp_path, site_file):
    with running("run", site_file, "--sim", "--unkind", cwd=tmp_path) as process:
        assert "m/s of wind from" in read_until(process, "% of its battery")


def test_an_order_in_a_simulation_is_dated_by_its_clock(tmp_path, site_file):
    (tmp_path / "w.csv").write_text(station_csv(datetime(2020, 1, 1), 25), encoding="utf-8")
    run = "run", site_file, "--sim", "--speedup", 1, "--weather", "w.csv", "--from", "2020-01-01"
    with running(*run, cwd=tmp_path) as process:
        read_until(process, "1 sortie in")
        skymule("hold", site_file, "--sim")
        assert read_until(process, "hold.").splitlines()[-1].startswith("2020-01-01")
