"""Follows the pages that need aircraft, radios or the internet, with stand-ins for those."""

import contextlib
import json
import os
import re
import shutil
import socket
import threading
import tomllib
import tty
from datetime import UTC, datetime, timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler

from skymule.site.model import Pad
from tests.manual.reader import blocks, edit_site, page
from tests.manual.weather import station_csv
from tests.ports import free_port, running, simulated, skymule, soon, web_server
from tests.rtk import POSITION, epoch
from tests.sites import cluster, site, uav, write_site, write_toml

FAST = "--speedup", 10


def switch_on(reader, site_file, *options):
    """The site's aircraft, on its own links. Gives the link that reaches the last."""
    return reader.stack.enter_context(simulated(site_file, *options))


def wait_for_gps(site_file):
    soon(lambda: not re.search("GPS|Position", skymule("check", site_file).stdout))


def one_aircraft(site_file, link):
    keys = tomllib.loads(site_file.read_text())
    return write_toml(site_file, keys | {"uav": [keys["uav"][0] | {"link": link}]})


def serial_port(reader):
    """Gives the end that the test holds, and the device's name."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    for end in (ours, theirs):
        reader.stack.callback(os.close, end)
    return ours, os.ttyname(theirs)


def keep_doing(reader, action):
    def repeat():
        while not done.wait(0.5):
            with contextlib.suppress(OSError):
                action()

    done, thread = threading.Event(), threading.Thread(target=repeat)
    thread.start()
    reader.stack.callback(thread.join)
    reader.stack.callback(done.set)


def test_your_sitl_with_the_built_in_copter_for_sim_vehicle(reader):
    """tests/sitl/test_your_sitl.py follows it with ArduCopter."""
    link = f"udpin:127.0.0.1:{free_port()}"
    canberra = {"lat": -35.363261, "lon": 149.16523}
    world = site([cluster("a", 0, 0) | canberra], [uav(link=link, pad=canberra | {"alt_m": 584})])
    path = write_site(reader.folder / "world.toml", world)
    reader.programs["sim_vehicle.py"] = lambda *_: switch_on(reader, path, "--stock", *FAST)
    reader.stand_ins = {"udpin:127.0.0.1:14550": link}
    reader.follow("your-sitl")


def test_simulation(reader, site_file):
    reader.follow("simulation", without="ArduCopter SITL", same_figures=True)


def test_simulation_with_arducopter_from_a_local_server(reader, site_file, arducopter, monkeypatch):
    served = reader.folder / "Copter/stable-4.6.2/SITL_x86_64_linux_gnu/arducopter"
    served.parent.mkdir(parents=True)
    shutil.copy(arducopter, served)
    monkeypatch.setenv("HOME", str(reader.folder))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    with web_server(partial(SimpleHTTPRequestHandler, directory=reader.folder)) as url:
        reader.stand_ins = {"sitl install": f"sitl install --server {url}"}
        reader.follow("simulation", only="ArduCopter SITL", same_figures=True)


def test_hardware(reader, first_files):
    terrain = reader.folder / "heights.tif"
    world = site([cluster("a", 0, 100)], [uav(link="/dev/radio,57600")], terrain=terrain)
    path = write_site(reader.folder / "world.toml", world)
    reader.stand_ins = {"/dev/ttyUSB0,57600": switch_on(reader, path, "--stock")}
    reader.follow("hardware")


def test_parameters(reader, site_file):
    switch_on(reader, site_file, "--stock")
    wait_for_gps(site_file)
    reader.follow("parameters")


def test_signing(reader, site_file):
    link = f"tcp:127.0.0.1:{free_port()}"
    reader.stand_ins = {"/dev/ttyACM0": switch_on(reader, one_aircraft(site_file, link))}
    wait_for_gps(site_file)
    reader.follow("signing")


def test_operating(reader, site_file):
    switch_on(reader, site_file, *FAST)
    wait_for_gps(site_file)
    reader.follow("operating")


def test_orders(reader, site_file):
    reader.follow("orders")


def test_console(reader, site_file):
    reader.follow("console")


def test_running_a_season(reader, site_file):
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    for name, first in ("last-winter", datetime(2022, 11, 1)), ("station", now - timedelta(days=1)):
        (reader.folder / f"{name}.csv").write_text(station_csv(first, 26), encoding="utf-8")
    hours = [f"{now + timedelta(hours=hour):%Y-%m-%dT%H:%M}" for hour in range(48)]
    forecast = {
        "hourly_units": {"wind_speed_10m": "km/h", "precipitation": "mm", "temperature_2m": "°C"},
        "hourly": {"time": hours, "wind_speed_10m": [5] * 48, "precipitation": [0] * 48},
    }

    class Internet(BaseHTTPRequestHandler):
        def do_GET(self):
            self.do_POST()
            self.wfile.write(json.dumps(forecast).encode())

        def do_POST(self):
            self.send_response(200)
            self.end_headers()

    url = reader.stack.enter_context(web_server(Internet))
    reader.stand_ins = {"https://api.open-meteo.com": url, "https://example.org": url}
    edit_site(site_file, cluster_defaults={"residual_j": 20})
    switch_on(reader, site_file)
    reader.follow("running-a-season")
    lid = tomllib.loads(blocks(page("running-a-season"))[-1].text)["uav"][0]["pad"]
    assert Pad.model_validate(lid, strict=False).before_launch == ("/opt/pad/lid", "open")


def test_positioning(reader, site_file):
    corrections = POSITION + b"".join(epoch(1000))
    base, port = serial_port(reader)
    os.set_blocking(base, False)
    keep_doing(reader, lambda: os.write(base, corrections))
    caster = reader.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    caster.settimeout(0.5)
    requests = []

    def answer():
        with caster.accept()[0] as client:
            requests.append(client.recv(999))
            client.sendall(b"ICY 200 OK\r\n" + corrections * 3)

    keep_doing(reader, answer)
    caster_at = f"127.0.0.1:{caster.getsockname()[1]}"
    reader.stand_ins = {"/dev/ttyACM0": port, "caster.example.org:2101": caster_at}
    switch_on(reader, site_file)
    reader.follow("positioning")
    assert b"Basic VVNFUjp5b3VyLXBhc3N3b3Jk" in requests[0]  # USER:your-password


def test_on_board(reader):
    reader.stand_ins = {name: serial_port(reader)[1] for name in ("/dev/ttyUSB0", "/dev/ttyAMA0")}
    reader.follow("on-board")


def test_sinks(reader):
    (reader.folder / "tables").mkdir()
    (reader.folder / "tables/hourly.dat").write_text(
        '"TOA5","tarn"\n"TIMESTAMP","RECORD","BattV"\n"TS","RN","Volts"\n"","","Smp"\n'
        + f'"{datetime.now():%Y-%m-%d %H:%M:%S}",1,12.52\n' * 1400
    )
    air, autopilot = f"127.0.0.1:{free_port()}", serial_port(reader)[1]
    payload = "--radio", f"udpout:{air}", "--link", autopilot, "--system", 1, "--spool", "carried"
    reader.stack.enter_context(running("payload", *payload, cwd=reader.folder))
    reader.stand_ins = {"/dev/ttyS0,115200": f"udpin:{air}", "/dev/ttyS0": f"udpin:{air}"}
    reader.follow("sinks", same_figures=True)
