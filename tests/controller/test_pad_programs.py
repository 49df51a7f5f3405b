"""The programs that open and shut a pad."""

import asyncio
from dataclasses import replace

import pytest

from skymule.controller.flight.pad import close_pad, open_pad
from skymule.controller.flight.pad_commands import run_pad_command
from skymule.controller.phase import Outcome
from skymule.errors import OperationError
from tests.controller.test_forever import for_hours, serving
from tests.flying import Flying, until
from tests.sites import cluster, low_site, uav


def with_lid():
    plain = uav()
    pad = plain["pad"] | {"before_launch": ["lid", "open"], "after_landing": ["lid", "shut"]}
    return low_site([cluster("a", 0, 100)], [plain | {"pad": pad}])


@pytest.mark.parametrize("landing_error_m", [0, 6])
def test_a_lid_opens_for_the_launch_and_shuts_only_on_a_good_landing(
    tmp_path, real, landing_error_m
):
    flown = Flying(with_lid(), tmp_path)

    async def script():
        await until(flown.is_charging)
        await flown.restart()
        await until(flown.is_airborne)
        assert flown.sim.pad_commands == [("lid", "open")]
        flown.pilot().landing_error_m = landing_error_m

    assert flown.fly(script).sim.pad_commands[1:] == [("lid", "shut")] * (not landing_error_m)


def test_nothing_launches_if_the_lid_does_not_open(tmp_path, real):
    flown = Flying(with_lid(), tmp_path)
    jammed = "sh", "-c", 'echo "$SKYMULE_UAV is iced in" >&2; exit 3'
    flown.world = replace(flown.world, run_command=lambda _, name: run_pad_command(jammed, name))
    assert flown.fly().outcomes == [Outcome.NOT_LAUNCHED]
    assert "before_launch failed: sh exited with 3: uav1 is iced in" in " ".join(flown.alarms)


def test_an_iced_lid_is_tried_ever_more_rarely_and_calls_somebody_once(tmp_path, real):
    def jammed(words, name):
        if "open" in words:
            tries.append(words)
            assert len(tries) < 9
            raise OperationError("it is iced in")

    flown, tries = serving(with_lid(), tmp_path), []
    flown.world = replace(flown.world, run_command=jammed)
    flown.give("send", cluster="a")
    assert (len(for_hours(flown, 2).alarms), len(tries)) == (3, 7)
    assert [call["needs"] for call in flown.calls] == ["visit"]


def test_a_sitl_moves_no_real_lid(tmp_path):
    flown = Flying(with_lid(), tmp_path).fly()
    assert (flown.outcomes, flown.sim.pad_commands) == ([Outcome.COMPLETED], [])


def test_a_stop_in_the_preflight_shuts_the_lid(tmp_path, real):
    flown = serving(with_lid(), tmp_path)

    async def script():
        await asyncio.sleep(60)
        flown.give("send", cluster="a")
        await until(lambda: flown.sim.pad_commands)

    flown.fly(script)
    assert (flown.sim.pad_commands, flown.launches) == ([("lid", "open"), ("lid", "shut")], [])


def test_a_lid_that_does_not_shut_is_one_alarm_and_is_tried_until_it_does(tmp_path, real):
    def sticks(words, name):
        tries.extend(words[1:])
        if 1 <= tries.count("shut") <= 2:
            raise OperationError("snow is in the way")

    flown, tries = serving(with_lid(), tmp_path), []
    flown.world = replace(flown.world, run_command=sticks)
    flown.give("send", cluster="a")
    (alarm,) = for_hours(flown, 2).alarms
    assert ("snow is in the way" in alarm, tries) == (True, ["open", *["shut"] * 3])
    assert flown.status()["alarms"] == []


def test_the_lid_opens_for_a_real_aircraft_that_has_taken_over_a_sitls_link(tmp_path):
    flown = Flying(with_lid(), tmp_path)
    flown.world = replace(flown.world, simulated=False)
    flown.give("hold")

    async def script():
        await until(lambda: flown.aircraft().vehicle.kind == "SITL")
        del flown.pilot().parameters["SIM_RC_FAIL"]
        flown.give("resume")
        await until(flown.is_airborne)
        assert flown.sim.pad_commands == [("lid", "open")]

    flown.fly(script)


def test_a_sitl_that_does_not_answer_is_not_taken_for_a_real_aircraft(tmp_path):
    flown = Flying(with_lid(), tmp_path, settings={"forever": True})
    flown.world = replace(flown.world, simulated=False)

    async def script():
        await until(lambda: flown.aircraft().vehicle.kind == "SITL")
        flown.sim.antennas["uav1"].reachable = False
        with pytest.raises(OperationError):
            await open_pad(flown.controller.airfield, flown.aircraft())

    flown.give("hold")
    assert flown.fly(script).sim.pad_commands == []


def test_no_lid_shuts_on_an_aircraft_that_is_armed_while_it_is_asked_what_it_is(
    tmp_path, real, monkeypatch
):
    async def slowly(vehicle):
        flown.pilot().armed = True
        await until(lambda: vehicle.armed, 5)
        return False

    async def script():
        await asyncio.sleep(30)
        flown.controller.record.aircraft.set_pad_open("uav1", is_open=True)
        monkeypatch.setattr("skymule.controller.autopilot.parameters.is_a_sitl", slowly)
        await close_pad(flown.controller.airfield, flown.aircraft())
        assert (flown.aircraft().vehicle.armed, flown.sim.pad_commands) == (True, [])

    flown = Flying(with_lid(), tmp_path, settings={"forever": True})
    flown.give("skip", cluster="a")
    flown.fly(script)


@pytest.mark.parametrize(("order", "lifting"), [("hold", "resume"), ("ground", "release")])
def test_no_lid_moves_while_somebody_may_be_at_work_on_it(tmp_path, real, order, lifting):
    def jammed(words, name):
        tries.append(words[1])
        if words[1] == "shut":
            raise OperationError("ice is in the way")

    async def script():
        await until(lambda: "shut" in tries)
        flown.give(order, uav)
        await asyncio.sleep(3600)
        await flown.restart()
        await asyncio.sleep(120)
        assert not await open_pad(flown.controller.airfield, flown.aircraft())
        assert tries == ["open", "shut"]
        flown.give(lifting, uav)
        await until(lambda: len(tries) == 3, 600)

    flown, tries, uav = serving(with_lid(), tmp_path), [], "uav1" if order == "ground" else None
    flown.world = replace(flown.world, run_command=jammed)
    flown.give("send", cluster="a")
    flown.fly(script)
