"""Separate processes, joined by real sockets and pseudo-terminals."""

import asyncio
import contextlib
import json
import os
import random
import signal
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler
from pathlib import Path

import pytest

import skymule as api
from skymule.controller.alarms import Alarms
from skymule.controller.events import Event, Level
from skymule.database import open_database
from skymule.mavlink.address import parse_address
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.mavlink.framing import FrameReader
from skymule.mavlink.links import link_to
from skymule.mission.files.mission_files import read_mission
from skymule.sitl.terminal import Terminal
from skymule.telemetry.report_store import ReportStore
from skymule.telemetry.reports import Report
from tests.ports import free_port, read_until, running, simulated, skymule, soon, web_server
from tests.sites import box, cluster, site, uav, write_site

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and pseudo-terminals")


def short_site(folder, link, **options):
    """One sortie of about a minute."""
    clusters = [cluster("a", 0, 25, visit="hover", residual_j=69, id=7, data_kb=2)]
    built = site(clusters, [uav(link=link)], clearance_m=8, turnaround_s=10, **options)
    return write_site(folder / "site.toml", built)


@pytest.mark.parametrize(
    "spelling",
    ["udpin:127.0.0.1:{}", "udpout:127.0.0.1:{}", "tcp:127.0.0.1:{}", "/dev/radio,57600"],
)
def test_upload_and_download_over_each_kind_of_link(tmp_path, spelling):
    site_file = short_site(
        tmp_path, spelling.format(free_port()), no_fly=[box("farm", 100, 0, 200, 100)]
    )
    (sortie,) = api.plan(api.load_site(site_file), tmp_path / "plan").sorties
    with simulated(site_file) as link:
        assert (
            "read back equal"
            in skymule("upload", tmp_path / "plan/001-uav1.plan", "--link", link).stdout
        )
        assert (
            skymule("download", tmp_path / "back.plan", "--link", link, "--system", 1).returncode
            == 0
        )
    back = read_mission(tmp_path / "back.plan")
    assert ([item.command for item in back.items], len(back.fence)) == (
        [item.command for item in sortie.items],
        4,
    )


def test_a_key_given_to_an_aircraft_shuts_out_those_without_it(tmp_path):
    site_file, key = short_site(tmp_path, f"tcp:127.0.0.1:{free_port()}"), tmp_path / "key"
    api.plan(api.load_site(site_file), tmp_path)
    with simulated(site_file) as link:
        assert "now signs" in skymule("sign", key, "--link", link).stdout
        assert (
            skymule("upload", tmp_path / "001-uav1.plan", "--link", link, "--key", key).returncode
            == 0
        )
        assert "no answer" in skymule("download", tmp_path / "x.plan", "--link", link).stderr
    assert key.stat().st_mode & 0o077 == 0
    assert "is left as it is" in skymule("sign", key).stderr


def test_run_asks_first_and_after_kill_9_and_ctrl_c_carries_on_over_a_serial_port(tmp_path, binary):
    options = ("--ardupilot", binary) if binary else ()
    with simulated(short_site(tmp_path, "/dev/radio,57600"), "--speedup", 3, *options) as link:
        run = "run", short_site(tmp_path, link), "-o", tmp_path / "run"
        declined = skymule(*run, stdin="n\n")
        assert declined.returncode == 1
        assert "The aircraft are simulated. Arm and fly this?" in declined.stderr
        with running(*run, "--yes") as first:
            read_until(first, "launched for a")
            assert "another Skymule is running" in skymule(*run, "--yes").stderr
        with running(*run) as second:
            read_until(second, "Carrying on")
            second.send_signal(signal.SIGINT)
            assert "uav1, last heard at" in second.stdout.read()
        result = json.loads(skymule(*run, "--json").stdout)
    assert [(sortie["outcome"], sortie["served"]) for sortie in result["sorties"]] == [
        ("completed", ["a"])
    ]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_arducopter_is_left_behind(tmp_path, arducopter, how):
    with running("demo", "--ardupilot", arducopter, "-o", tmp_path) as process:
        read_until(process, "clusters have reported")
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        process.send_signal(how)
        process.wait(30)

    def is_gone(pid):
        with contextlib.suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
        return True

    assert len(children) == 3
    soon(lambda: all(map(is_gone, children)))


def test_a_binary_that_is_not_arducopter_is_reported(tmp_path):
    done = skymule(
        "run",
        short_site(tmp_path, "COM3"),
        "--sim",
        "--ardupilot",
        "/bin/false",
        "-o",
        tmp_path / "run",
    )
    assert (done.returncode, "ArduCopter for uav1 exited with 1" in done.stderr) == (1, True)


def test_a_report_heard_on_a_serial_port_changes_the_next_matching(tmp_path):
    site_file, (ours, theirs) = short_site(tmp_path, "COM3"), os.openpty()
    with running(
        "listen", "--link", os.ttyname(theirs), "--site", site_file, "-o", tmp_path, "--count", 1
    ) as process:
        read_until(process, "Listening")
        os.write(ours, b"noise\xfd\n" + Report(7, 1, 1, 99_000, 0, (10_000, 70_000), 2).to_line())
        assert "a: 2 sensors at 10 to 70 J, 99 kB waiting" in process.stdout.read()
    matched = json.loads(skymule("match", site_file, "--reports", tmp_path, "--json").stdout)
    assert matched["utility"] == pytest.approx(99 / (60 / 1.2 + 50 / 14), rel=1e-3)
    (row,) = json.loads(skymule("reports", site_file, tmp_path, "--json").stdout)
    assert row["report_age_s"] < 100


def test_the_ferry_as_three_processes_joined_by_pseudo_terminals(tmp_path):
    """The test is the air between sink and payload, and an autopilot that only forwards."""
    (tmp_path / "log.bin").write_bytes(data := random.Random(0).randbytes(100_000))
    (tmp_path / "energy").write_text("61.5 62\n")

    async def main():
        async with contextlib.AsyncExitStack() as stack:
            sink, radio, port, ground = [
                await stack.enter_async_context(Terminal()) for _ in range(4)
            ]
            autopilot = Channel(ground, (1, 1))
            for a, b in ((sink, radio), (radio, sink), (port, ground), (ground, port)):
                a.on_bytes = partial(forward_frames, FrameReader(), b)
            for arguments in (
                (
                    "sink",
                    "--id",
                    7,
                    "--link",
                    sink.name,
                    "--data",
                    "log.bin",
                    "--spool",
                    "s",
                    "--energy",
                    "energy",
                ),
                (
                    "payload",
                    "--radio",
                    radio.name,
                    "--link",
                    port.name,
                    "--system",
                    1,
                    "--spool",
                    "p",
                ),
                ("run", short_site(tmp_path, ground.name), "--forever", "--yes", "-o", "home"),
            ):
                stack.enter_context(running(*arguments, cwd=tmp_path))
            async with asyncio.timeout(90):
                while not (is_all_freed() and is_reported()):
                    autopilot.send(mav.MAVLink_heartbeat_message(2, 3, 0, 0, 3, 3))
                    await asyncio.sleep(0.3)

    def is_all_freed():
        """The sink lets go of the data in parts, if home gets it in parts."""
        return (mark := tmp_path / "s/start").exists() and int(mark.read_text()) >= len(data)

    def is_reported():
        with contextlib.closing(open_database(tmp_path / "home")) as database:
            return ReportStore(database).latest(7)

    def forward_frames(reader, target, chunk, peer):
        for frame in reader.feed(chunk):
            target.send(frame)

    asyncio.run(main())
    assert (tmp_path / "home/data/a.bin").read_bytes() == data
    assert (tmp_path / "s/start").read_text() == "100000\n"
    (row,) = json.loads(
        skymule("reports", tmp_path / "site.toml", tmp_path / "home", "--json").stdout
    )
    assert row["weakest_j"] == 61.5


def test_a_dronekit_program_hands_over_its_vehicle(tmp_path, binary):
    import dronekit

    site_file, options = (
        short_site(tmp_path, f"tcp:127.0.0.1:{free_port()}"),
        ("--ardupilot", binary) if binary else (),
    )
    built, events = api.load_site(site_file), []
    (sortie,) = api.plan(built, tmp_path / "plan").sorties
    with simulated(site_file, "--speedup", 4, *options) as link:
        vehicle = dronekit.connect(link, wait_ready=False)
        try:
            api.upload(tmp_path / "plan/001-uav1.waypoints", vehicle)
            vehicle.commands.download()
            vehicle.commands.wait_ready()
            assert vehicle.commands.count == len(sortie.items) - 1
            result = api.run(
                built,
                tmp_path / "run",
                approve=bool,
                vehicles={"uav1": vehicle},
                on_event=events.append,
            )
            assert (result["succeeded"], vehicle.armed) == (True, False)
        finally:
            vehicle.close()
    assert "uav1 served a." in [event.text for event in events]


def test_a_season_without_a_wind_limit_begins_with_a_warning(tmp_path):
    site_file = short_site(tmp_path, f"udpin:127.0.0.1:{free_port()}")
    with running("run", site_file, "--forever", "-o", tmp_path / "run") as process:
        assert "no wind_limit_mps" in read_until(process, "Times are in")


def test_the_recall_command_reaches_a_running_controller(tmp_path):
    site_file = short_site(tmp_path, "COM3")
    with running("run", site_file, "--sim", "--speedup", 1, "-o", tmp_path / "run") as process:
        read_until(process, "1 sortie in")
        assert skymule("recall", site_file, "-o", tmp_path / "run").returncode == 0
        read_until(process, "recalled by the operator")


def test_another_station_can_watch_and_read_but_not_command(tmp_path):
    port, heard = free_port(), set()

    async def watch():
        async with link_to(parse_address(f"udpin:127.0.0.1:{port}")) as link, asyncio.timeout(60):
            station = Channel(link, (255, 190))
            station.listeners.append(
                lambda m: heard.add(
                    getattr(m, "param_id", None) or (m.get_type(), getattr(m, "command", 0))
                )
            )
            while not heard >= {"RTL_ALT", ("HEARTBEAT", 0)}:
                station.send(mav.MAVLink_command_long_message(1, 1, mav.MAV_CMD_NAV_LAND, *[0] * 8))
                station.send(mav.MAVLink_param_request_read_message(1, 1, b"RTL_ALT", -1))
                await asyncio.sleep(0.2)

    out = "--out", f"udpout:127.0.0.1:{port}"
    with running(
        "run", short_site(tmp_path, "COM3"), "--sim", "--speedup", 2, "-o", tmp_path / "run", *out
    ):
        asyncio.run(watch())
    assert ("HEARTBEAT", 0) in heard
    assert ("COMMAND_ACK", mav.MAV_CMD_NAV_LAND) not in heard


def test_an_alarm_reaches_a_command_and_a_webhook_as_text(tmp_path):
    posted, complaints = [], []

    class Hook(SimpleHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with web_server(Hook) as url:
        alarms = Alarms("site", ["tee", str(tmp_path / "got")], url, complaints.append)
        alarms(Event(0, Level.INFO, "routine"))
        alarms(Event(0, Level.ALARM, "$(rm x); overdue", "uav1"))
        alarms.close()
    alarm = {
        "time": "1970-01-01T00:00:00+00:00",
        "site": "site",
        "uav": "uav1",
        "text": "$(rm x); overdue",
    }
    assert (posted, json.loads((tmp_path / "got").read_text()), complaints) == ([alarm], alarm, [])


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the prebuilt binary is for x86-64")
def test_install_downloads_a_program_from_a_local_server_and_nothing_else(tmp_path):
    for version, content in (("4.6.2", b"\x7fELF program"), ("4.6.3", b"<html>Sign in")):
        path = tmp_path / f"Copter/stable-{version}/SITL_x86_64_linux_gnu/arducopter"
        path.parent.mkdir(parents=True)
        path.write_bytes(content)
    with web_server(partial(SimpleHTTPRequestHandler, directory=tmp_path)) as url:
        install = "sitl", "install", "--server", url, "-o", tmp_path / "bin", "--version"
        assert [
            skymule(*install, version).returncode for version in ("4.6.2", "4.6.3", "9.9.9")
        ] == [0, 1, 1]
    (installed,) = (tmp_path / "bin").iterdir()
    assert (installed.read_bytes(), os.access(installed, os.X_OK)) == (b"\x7fELF program", True)
