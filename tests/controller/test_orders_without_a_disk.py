"""A recall, a pause and a landing reach the aircraft while nothing can be written."""

import asyncio
import contextlib
import json
import os
import socket
import sys
import threading

import pytest
from typer.testing import CliRunner

from skymule.cli import site_record
from skymule.cli.main import app
from skymule.console import live
from skymule.console.live import LiveView
from skymule.controller.phase import Phase
from skymule.controller.record import order_socket
from skymule.controller.record.orders import UntimelyError, Verb
from skymule.database import sole_use
from skymule.errors import InputError, OperationError
from skymule.mavlink.modes import Mode
from tests.flying import Flying, until
from tests.sites import cluster, low_site, write_site

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses an abstract socket")
FAR = low_site([cluster("a", 0, 700, residual_j=10)])


class Broken:
    """A site in flight, whose database nobody can write."""

    def __init__(self, folder, monkeypatch):
        self.flown = Flying(FAR, folder / "run", settings={"forever": True})
        self._site_file, self._patch = write_site(folder / "site.toml", FAR), monkeypatch

    async def spoil(self):
        def refuse(folder, wait_s):
            raise OperationError("skymule.db: cannot be opened: read-only.")

        await until(lambda: self.flown.is_airborne() and self.flown.truth().point[1] > 50)
        self.flown.controller.database.execute("PRAGMA query_only = 1")
        for module in (live, site_record):
            self._patch.setattr(module, "open_database", refuse)

    async def command(self, what, *words):
        """Simulated time all but stands still meanwhile."""
        arguments = [what, self._site_file, *words, "-o", self.flown.settings.folder, "--json"]
        done = []
        thread = threading.Thread(
            target=lambda: done.append(CliRunner().invoke(app, list(map(str, arguments))))
        )
        thread.start()
        while thread.is_alive():
            await asyncio.sleep(0)
            thread.join(0.001)
        if done[0].exception:
            raise done[0].exception
        return json.loads(done[0].stdout)


@pytest.mark.parametrize("source", ["command line", "console"])
@pytest.mark.parametrize("what", [Verb.RECALL, Verb.LAND])
def test_it_is_obeyed_at_once_and_stored_when_the_disk_is_back(tmp_path, monkeypatch, what, source):
    broken = Broken(tmp_path, monkeypatch)
    flown = broken.flown

    async def script():
        view = LiveView(flown.controller, asyncio.Queue())
        await broken.spoil()
        if source == "console":
            assert "NOT be stored" in view.order(what, "UAV1", None, False)[-1]
        else:
            said = await broken.command(what, "UAV1", *["--yes"] * (what is Verb.LAND))
            assert (said["stored"], said["responding"]) == (False, True)
        mode = Mode.LAND if what is Verb.LAND else Mode.AUTO_RTL
        await until(lambda: flown.pilot().mode == mode, 10)
        await until(lambda: flown.endings, 300)
        assert flown.grounded == {}
        flown.controller.database.execute("PRAGMA query_only = 0")
        await asyncio.sleep(65)

    flown.fly(script)
    assert (flown.all_home, list(flown.grounded)) == (what is Verb.RECALL, ["uav1"])
    assert f"From the {source}: {what} uav1." in [e["text"] for e in flown.status(99)["events"]]


def test_a_pause_is_obeyed_and_what_makes_no_sense_or_can_wait_is_refused(tmp_path, monkeypatch):
    broken = Broken(tmp_path, monkeypatch)

    async def script():
        await broken.spoil()
        with pytest.raises(InputError, match="The nearest name is uav1"):
            await broken.command("recall", "uav7")
        with pytest.raises(OperationError, match="read-only"):
            await broken.command("release", "uav1")
        with pytest.raises(UntimelyError, match="not confirmed"):
            await broken.command("land", "uav1")
        await broken.command("pause")
        await until(lambda: broken.flown.aircraft().phase is Phase.PAUSED, 10)

    broken.flown.fly(script)


def test_an_unstored_order_to_land_lapses_into_a_recall(tmp_path, monkeypatch):
    broken = Broken(tmp_path, monkeypatch)
    flown = broken.flown

    async def script():
        await broken.spoil()
        monkeypatch.setattr("skymule.controller.flight.landing_now.LAPSES_AFTER_S", 0)
        await broken.command("land", "uav1", "--yes")
        await until(lambda: flown.pilot().mode == Mode.AUTO_RTL, 10)
        assert flown.controller.record.standing.in_flight["uav1"].ordered is None

    flown.fly(script)


@pytest.fixture
def taken(tmp_path):
    """The orders that reach a stand-in for the controller."""
    orders = []

    def take(what, uavs, on_taken):
        orders.append(what)
        on_taken()
        return ["done"]

    with sole_use(tmp_path), order_socket.listening(tmp_path, take):
        yield orders


@pytest.mark.parametrize("stranger", ["calls", "listens"])
def test_neither_end_deals_with_another_user(tmp_path, monkeypatch, taken, stranger):
    user_of = order_socket._user_of

    def seen(line):
        is_caller = threading.current_thread() is threading.main_thread()
        assert user_of(line) == os.geteuid()
        return 54321 if is_caller == (stranger == "listens") else user_of(line)

    monkeypatch.setattr(order_socket, "_user_of", seen)
    with pytest.raises((ConnectionError, PermissionError)):
        order_socket.pass_to_controller(tmp_path, Verb.LAND, ["uav1"])
    monkeypatch.undo()
    assert order_socket.pass_to_controller(tmp_path, Verb.RECALL, []) == (["done"], True)
    assert taken == [Verb.RECALL]


def test_nonsense_and_an_order_whose_caller_gave_up_are_dropped(tmp_path, taken):
    def call(words):
        line = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        line.connect(order_socket._address(tmp_path))
        line.sendall(words) if words else None
        return line

    with contextlib.ExitStack() as stack:
        keeps_it_busy = call(b"")
        call(b'{"what": "land", "uavs": ["uav1"]}').close()
        for words in (b"\xff", b"[]", b'{"what": "dance"}'):
            call(words)
        keeps_it_busy.close()
        order_socket.pass_to_controller(tmp_path, Verb.RECALL, [])
    assert taken == [Verb.RECALL]
