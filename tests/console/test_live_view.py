"""Short flights, as the console sees them."""

import asyncio
import contextlib
from dataclasses import replace
from types import SimpleNamespace

import pytest

from skymule.console import live
from skymule.console.live import LiveView
from skymule.controller.events import Level
from skymule.controller.record.orders import Verb
from skymule.database import FILE_NAME, open_database
from skymule.errors import OperationError
from tests.controller.test_traffic import heard, sighting
from tests.flying import Flying, until
from tests.sites import GROUND_M, cluster, low_site


def test_a_restart_empties_nothing_and_a_failing_database_hides_no_alarm(tmp_path):
    flying = Flying(low_site([cluster("a", 0, 100)]), tmp_path, settings={"forever": True})

    async def script():
        flying.give(Verb.SEND, cluster="a")
        await until(flying.is_airborne)
        await flying.restart()
        controller = flying.controller
        view = LiveView(controller, asyncio.Queue())
        await asyncio.sleep(12)
        controller.airfield.overhear(heard(sighting()))
        controller.airfield.wind.read(4, 270)
        view.publish()
        state = view.state()
        (sortie,), (aircraft,) = state["sorties"], state["aircraft"]
        assert (sortie["state"], len(view.routes()[sortie["id"]]) > 2) == ("flying", True)
        assert any("launched for a" in event["text"] for event in state["events"])
        assert aircraft["height_m"] == pytest.approx(aircraft["at"][2] - GROUND_M, abs=0.1)
        assert (aircraft["on_sortie"], state["clusters"][0]["coming"]) == (True, "uav1")
        assert [other["name"] for other in state["traffic"]] == ["REGA1"]
        assert (state["weather"]["wind_mps"], state["weather"]["wind_from_deg"]) == (4, 270)

        with contextlib.closing(open_database(tmp_path)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            controller.events.tell(Level.ALARM, "uav1 is on fire.")
            view.publish()
            assert "uav1 is on fire." in [each["text"] for each in view.state()["unacknowledged"]]

        (tmp_path / FILE_NAME).unlink()
        with pytest.raises(OperationError, match="is gone"):
            view.order(Verb.HOLD, None, None, new_battery=False)

    flying.fly(script)


def test_a_watched_simulation_hurries_only_while_nothing_happens(tmp_path):
    built = low_site([cluster("a", 0, 100, residual_j=70, drain_w=0.0001)])
    flying = Flying(built, tmp_path, settings={"forever": True}, speedup=20)
    flying.leaps, sim, paces = True, flying.sim, []
    sim.loop.set_pace(None)
    sim.loop.set_pace = paces.append  # noted and not kept, so that the test waits for nothing

    async def script():
        view = LiveView(flying.controller, asyncio.Queue())
        sim.may_hurry, view.is_hurried = view.is_uneventful, lambda: sim.is_hurrying
        await asyncio.sleep(190)
        assert paces == []
        await until(lambda: sim.is_hurrying)
        for _ in range(80):
            await asyncio.sleep(0.5)
            assert view.state()["aircraft"][0]["age_s"] < 5
        assert (paces, view.controls()["hurried"], sim.loop.time() > 900) == ([None], True, True)

        flying.give(Verb.HOLD)
        flying.give(Verb.SEND, cluster="a")
        await until(lambda: not sim.is_hurrying)
        await asyncio.sleep(250)
        flying.give(Verb.RESUME)
        await until(lambda: flying.endings)
        assert paces == [None, 20]
        await until(lambda: sim.is_hurrying)
        view.order(Verb.SKIP, None, "a", new_battery=False)
        assert not view.is_uneventful()

    flying.fly(script)


def test_a_controller_that_stands_still_does_not_look_live(tmp_path, monkeypatch):
    flying = Flying(low_site([cluster("a", 0, 100)]), tmp_path, settings={"forever": True})
    real_time = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(live, "time", real_time)

    async def script():
        view = LiveView(flying.controller, asyncio.Queue())
        flying.give(Verb.SEND, cluster="a")
        await until(flying.is_airborne)
        real_time.monotonic = lambda: 8.0
        assert view.state()["controls"]["responding"]
        await asyncio.sleep(0)  # however long a simulation's seconds are
        assert view.snapshot_age_s == 0

        real_time.monotonic = lambda: 28.0
        state = view.state()
        assert (state["controls"]["snapshot_age_s"], state["controls"]["responding"]) == (20, False)
        assert state["aircraft"][0]["age_s"] >= 20
        (said,) = view.order(Verb.RECALL, "uav1", None, new_battery=False)
        assert "recall uav1 is stored, but the controller is not responding" in said
        view.awaits_approval = True
        with pytest.raises(OperationError, match="not responding"):
            view.approve()

        await asyncio.sleep(1.5)
        assert view.state()["controls"]["responding"]
        assert "turns back" in view.order(Verb.RECALL, "uav1", None, new_battery=False)[0]
        view.is_over, real_time.monotonic = True, lambda: 90.0
        assert view.state()["controls"]["responding"]

    flying.fly(script)


def test_the_state_tells_what_is_real_and_one_sortie_or_grounding_from_the_next(tmp_path):
    flying = Flying(low_site([cluster("a", 0, 100)]), tmp_path, settings={"forever": True})
    flying.world = replace(flying.world, simulated=False)

    async def script():
        view = LiveView(flying.controller, asyncio.Queue())

        def shown(key):
            view.publish()
            state = view.state()
            return (state["aircraft"][0] | state["controls"])[key]

        assert (shown("real_links"), shown("simulated"), shown("sortie_number")) == (
            True,
            None,
            None,
        )
        flying.give(Verb.SEND, cluster="a")
        await until(flying.is_airborne)
        assert (shown("simulated"), shown("sortie_number")) == (True, 1)
        flying.aircraft().vehicle.kind = "real"
        assert shown("simulated") is False

        groundings = []
        for _ in range(2):
            view.order(Verb.RELEASE, "uav1", None, new_battery=False)
            view.order(Verb.GROUND, "uav1", None, new_battery=False)
            groundings += [each["id"] for each in shown("standing_orders") if each["uav"]]
        assert len(set(groundings)) == len(groundings) == 2

    flying.fly(script)


def test_a_plan_stays_shown_for_however_long_its_approval_takes(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 100)]), tmp_path)
    flown.approves_after_s = 30

    async def script():
        view = LiveView(flown.controller, asyncio.Queue())
        await until(lambda: flown.asked_about)
        await asyncio.sleep(20)
        assert [each["state"] for each in view.state()["sorties"]] == ["planned"]

    flown.fly(script)
