"""What only a simulated aircraft may fly, and how the two kinds are kept apart."""

import asyncio
import contextlib
from dataclasses import replace

import pytest

from skymule.controller.phase import Outcome
from skymule.database import open_database
from skymule.errors import InputError
from skymule.mavlink.codec import mav
from skymule.sitl.copter import telemetry
from skymule.sitl.copter.stock import STOCK
from tests.controller.test_check import check, stock
from tests.flying import Flying, until
from tests.sites import cluster, low_site, site, uav

NEAR = [cluster("a", 0, 100)]


@pytest.fixture
def on_a_board(monkeypatch):
    number = mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION
    version = telemetry.TELEMETRY[number](None)
    version.board_version = 140 << 16
    monkeypatch.setitem(telemetry.TELEMETRY, number, lambda _: version)


def on_real_links(folder, **settings):
    flown = Flying(low_site(NEAR), folder, settings=settings)
    flown.world = replace(flown.world, simulated=False)
    return flown


@pytest.mark.parametrize(("flat_ground", "flies"), [(False, False), (True, True), (None, True)])
def test_a_real_aircraft_flies_without_terrain_unless_that_is_still_to_do(
    tmp_path, real, flat_ground, flies
):
    """None is a site file of the first release."""
    described = low_site(NEAR).model_copy(update={"flat_ground": flat_ground})
    outcomes = Flying(described, tmp_path).fly().outcomes
    assert outcomes == [Outcome.COMPLETED if flies else Outcome.NOT_LAUNCHED]


@pytest.mark.parametrize("first_is_real", [False, True])
def test_real_and_simulated_aircraft_never_share_a_record(tmp_path, monkeypatch, first_is_real):
    def aircraft(is_real, **settings):
        monkeypatch.undo()
        if is_real:
            monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
        return on_real_links(tmp_path, **settings)

    assert aircraft(first_is_real).fly().outcomes == [Outcome.COMPLETED]
    with pytest.raises(InputError, match="Choose another folder"):
        aircraft(not first_is_real, forever=True).fly(lambda: asyncio.sleep(60))

    late = aircraft(not first_is_real)
    late.sim.copters["uav1"]._silent_until_s = 30
    assert late.fly().outcomes == [Outcome.NOT_LAUNCHED]
    assert "Choose another folder" in late.endings[0].reason


def test_one_simulated_aircraft_does_not_stop_a_real_sites_service(tmp_path, monkeypatch):
    pair = low_site(NEAR, [uav(), uav(2, 70)])
    with monkeypatch.context() as real:
        real.delitem(STOCK, "SIM_RC_FAIL")
        on_real_links(tmp_path).fly()
    flown = Flying(pair, tmp_path, settings={"forever": True})
    flown.world = replace(flown.world, simulated=False)
    flown.sim.copters["uav2"]._silent_until_s = 999
    flown.fly(lambda: asyncio.sleep(60))
    assert any("uav1 will not fly: it is simulated" in alarm for alarm in flown.alarms)


def test_a_simulation_does_not_claim_a_record_of_the_first_release(tmp_path, monkeypatch):
    on_real_links(tmp_path).fly()
    with contextlib.closing(open_database(tmp_path)) as database, database:
        database.execute("DELETE FROM facts WHERE name = 'flown by'")
    on_real_links(tmp_path).fly()
    monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
    assert on_real_links(tmp_path).fly().outcomes == [Outcome.COMPLETED]


def test_a_real_aircraft_is_not_taken_for_a_simulators_open_sortie(tmp_path, monkeypatch):
    practice = on_real_links(tmp_path, forever=True)
    practice.give("send", cluster="a")
    practice.fly(lambda: until(practice.is_airborne))
    monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
    with pytest.raises(InputError, match="Choose another folder"):
        on_real_links(tmp_path).fly()


def test_a_plan_without_sorties_approves_no_later_one(tmp_path):
    fleet = [uav(battery_wh=15), uav(2, 70)]
    flown = Flying(low_site([cluster("a", 0, 400)], fleet), tmp_path)
    flown.sim.copters["uav2"]._silent_until_s = 60
    assert flown.fly().outcomes == [Outcome.COMPLETED]
    assert [len(plan.sorties) for plan in flown.asked_about] == [0, 1]


@pytest.mark.parametrize(
    ("outputs", "flies"),
    [
        (None, False),
        ({}, True),
        ({"CAN_D1_PROTOCOL": 1, "CAN_D1_UC_ESC_BM": 0}, True),
        ({"SIM_OH_MASK": 15}, False),
        ({"CAN_D1_PROTOCOL": 1, "CAN_D1_UC_ESC_BM": 15}, False),
        ({"CAN_D2_PROTOCOL": 8}, False),
        ({"SERVO_FTW_MASK": 15}, False),
        ({"CAN_D1_UC_SRV_BM": 15}, False),
        ({"SERIAL4_PROTOCOL": 15}, False),
    ],
)
def test_examples_fly_only_what_drives_no_motor(tmp_path, monkeypatch, on_a_board, outputs, flies):
    if outputs is None:
        monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
    values = {} if outputs is None else {"SIM_OH_MASK": 0, "SIM_OH_RELAY_MSK": 1} | outputs
    described = low_site(NEAR, [uav(examples=["hover_w", "pad_charge_w"])])
    flown = Flying(described, tmp_path, parameters=values).fly()
    assert flown.outcomes == [Outcome.COMPLETED if flies else Outcome.NOT_LAUNCHED]
    assert flies or "the example's hover_w = 355. Put in" in flown.endings[0].reason


def test_a_simulation_on_a_board_must_let_its_relay_switch(tmp_path, on_a_board):
    sim = stock(site(NEAR), SIM_OH_MASK=0, SIM_OH_RELAY_MSK=2)
    (problem,), _ = check(sim, site(NEAR), tmp_path)
    assert problem.startswith("SIM_OH_RELAY_MSK is 2")
    assert "Set it to 3 yourself" in problem
