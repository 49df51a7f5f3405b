"""From `init --link` to a flight: which aircraft the examples may fly, and at what speed."""

import asyncio
import contextlib
import re
from dataclasses import replace
from types import SimpleNamespace

import pytest

from skymule.controller.autopilot import parameters
from skymule.controller.autopilot.introductions import hear_all, possible_cells
from skymule.controller.autopilot.streams import Streams
from skymule.controller.phase import Outcome, Phase
from skymule.database import open_database
from skymule.errors import InputError, OperationError
from skymule.importing.features import Hints
from skymule.importing.heard import Heard
from skymule.importing.new_site import write_new_site
from skymule.mavlink.codec import mav
from skymule.site.elevation_files import load_terrain
from skymule.site.geodesy import distance_m
from skymule.site.model import Pad, Place
from skymule.site.reader import load_site
from skymule.sitl.airframe import flight_parameters
from skymule.sitl.copter import copter, telemetry
from skymule.sitl.copter.stock import STOCK
from skymule.sitl.radio import Conditions
from skymule.sitl.simulation import Simulation
from tests.controller.test_check import check, stock, written
from tests.flying import Flying, on_the_bench, until
from tests.sites import GROUND_M, at, cluster, low_site, ridge, site, uav, write_terrain

NEAR = [cluster("a", 0, 100)]
LINK = "udpin:127.0.0.1:14550"
CANBERRA = Pad(lat=-35.363261, lon=149.16523, alt_m=584)
TO_GIVE = "hover_w = 355, cruise_w = 400, climb_w = 470, charger_w = 1.2, pad_charge_w = 500"


def hear(sim):
    links = [radio.ground for radio in sim.radios.values()]
    return sim.run(lambda: hear_all(links, None, 10, print))


def init(folder, heard, terrain=(), pads=()):
    (folder / "a.csv").write_text("name,lat,lon\na,{lat},{lon}\n".format(**NEAR[0]))
    arguments = folder / "site.toml", folder / "a.csv", Hints(), terrain, pads, []
    notes = write_new_site(*arguments, force=True, listen=lambda: heard).notes
    return load_site(folder / "site.toml"), " ".join(notes)


def heard_at(pad, kind="SITL", system_id=1, link=LINK):
    return Heard(link, system_id, kind, pad, {})


@pytest.fixture
def real(monkeypatch):
    monkeypatch.delitem(STOCK, "SIM_RC_FAIL")


@pytest.fixture
def on_a_board(monkeypatch):
    number = mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION
    version = telemetry.TELEMETRY[number](None)
    version.board_version = 140 << 16
    monkeypatch.setitem(telemetry.TELEMETRY, number, lambda _: version)


@pytest.fixture
def ten_times_as_fast(monkeypatch):
    """The copters' clock alone, as with a SITL that the user started."""
    clock = SimpleNamespace(time=lambda: asyncio.get_running_loop().time() * 10)
    fast = SimpleNamespace(sleep=lambda s: asyncio.sleep(s / 10), get_running_loop=lambda: clock)
    monkeypatch.setattr(copter, "asyncio", fast)
    monkeypatch.setitem(STOCK, "SIM_SPEEDUP", 10)


def test_every_aircraft_on_every_link_gives_its_own_figures(tmp_path):
    fleet = [uav(7, link=LINK, battery_cells=3), uav(2, 60, link=LINK), uav(3, 120)]
    sim = stock(site(NEAR, fleet), WPNAV_SPEED=750, WPNAV_SPEED_UP=9000, BATT_CAPACITY=5000)
    made, _ = init(tmp_path, hear(sim))
    assert [(u.system_id, u.link, u.battery_cells, u.battery_wh) for u in made.uavs] == [
        (2, LINK, 6, 111),
        (3, fleet[2]["link"], 6, 111),
        (7, LINK, 3, 55.5),
    ]
    last = made.uavs[2]
    assert (last.speed_mps, last.climb_mps, last.pad.alt_m) == (7.5, 10, GROUND_M)
    assert distance_m(last.pad, Place(**at(0, 0))) < 0.1


@pytest.mark.parametrize(
    ("volts", "motors_v", "cells"),
    [
        (12.6, 12.8, [3]),
        (25.2, 0, [6]),
        (22.4, 0, [6]),
        (50.4, 0, [12, 13]),
        (50.4, 50.4, [12]),
        (25.2, 12.8, []),
        (0, 0, []),
    ],
)
def test_cells_are_counted_only_where_there_is_no_doubt(volts, motors_v, cells):
    assert possible_cells(volts, {"MOT_BAT_VOLT_MAX": motors_v}) == cells


def test_one_fix_readies_a_stock_sitl_with_three_cells_and_no_relay(tmp_path):
    def sitl():
        return stock(site(NEAR, [uav(battery_cells=3)]), RELAY1_PIN=-1, RELAY1_FUNCTION=0)

    made, _ = init(tmp_path, hear(sitl()))
    problems, said = check(sitl(), made, tmp_path)
    assert problems == []
    assert written(said) > {"RELAY1_PIN", "BATT_CAPACITY", "BATT_LOW_VOLT"}


def test_a_real_aircraft_is_told_what_to_give_and_gets_no_example(tmp_path, real):
    def aircraft(**values):
        return stock(site(NEAR, [uav(battery_cells=4)]), **values)

    made, _ = init(tmp_path, hear(aircraft()))
    problems, said = check(aircraft(RELAY1_PIN=-1), made, tmp_path)
    assert (
        f"it is real, and the site file still has the example's battery_wh = 266, {TO_GIVE}."
        in (problems[0])
    )
    assert not written(said) & {"BATT_CAPACITY", "RELAY1_PIN"}

    assert "it is real, and init could only guess battery_cells = 4." in problems[1]
    assert "it is real, and the site has no terrain." in problems[2]
    assert check(aircraft(), with_own_figures(tmp_path), tmp_path)[0] == []


def with_own_figures(folder, *, confirmed=True, flat=True):
    path = folder / "site.toml"
    text = re.sub(r"(?m)^((?:\w+_w|battery_wh) = \S*)", lambda m: m[1] + "1", path.read_text())
    text = re.sub(r"(?m)^to_confirm = .*", "", text) if confirmed else text
    path.write_text(text.replace("flat_ground = false", f"flat_ground = {str(flat).lower()}"))
    return load_site(path)


def test_a_low_pack_that_reads_as_a_cell_less_is_neither_set_up_nor_flown(tmp_path, real):
    def aircraft():
        sim = stock(site(NEAR, [uav(chemistry="li-ion")]), BATT_CAPACITY=10_000)
        sim.field.dead_pads.add("uav1")
        battery = sim.copters["uav1"].autopilot.battery
        battery.left_wh = battery.capacity_wh * 0.24
        return sim

    init(tmp_path, hear(aircraft()))
    problems, said = check(aircraft(), with_own_figures(tmp_path, confirmed=False), tmp_path)
    assert "could only guess battery_cells = 5, battery_wh = 185" in problems[0]
    assert not written(said) & {"BATT_CAPACITY", "BATT_LOW_VOLT", "BATT_CRT_VOLT"}


@pytest.mark.parametrize(("mah", "to_confirm"), [(5000, ()), (11_982, ("battery_wh",))])
def test_the_examples_battery_left_on_a_board_is_not_taken_for_its_own(
    tmp_path, real, mah, to_confirm
):
    made, _ = init(tmp_path, hear(stock(site(NEAR), BATT_CAPACITY=mah, MOT_BAT_VOLT_MAX=25.2)))
    assert made.uavs[0].to_confirm == to_confirm


def test_what_a_simulation_says_of_its_battery_is_a_guess_for_a_real_aircraft(tmp_path):
    made, _ = init(tmp_path, hear(stock(site(NEAR), BATT_CAPACITY=5000, MOT_BAT_VOLT_MAX=25.2)))
    assert made.uavs[0].to_confirm == ("battery_cells", "battery_wh")


@pytest.mark.parametrize(("flat_ground", "flies"), [(False, False), (True, True), (None, True)])
def test_a_real_aircraft_flies_without_terrain_unless_that_is_still_to_do(
    tmp_path, real, flat_ground, flies
):
    """None is a site file of the first release."""
    described = low_site(NEAR).model_copy(update={"flat_ground": flat_ground})
    outcomes = Flying(described, tmp_path).fly().outcomes
    assert outcomes == [Outcome.COMPLETED if flies else Outcome.NOT_LAUNCHED]


def on_real_links(folder, **settings):
    flown = Flying(low_site(NEAR), folder, settings=settings)
    flown.world = replace(flown.world, simulated=False)
    return flown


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


@pytest.mark.parametrize(("mask", "flies"), [(None, False), (0, True), (15, False)])
def test_examples_fly_only_what_drives_no_motor(tmp_path, monkeypatch, on_a_board, mask, flies):
    if mask is None:
        monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
    values = {} if mask is None else {"SIM_OH_MASK": mask, "SIM_OH_RELAY_MSK": 1}
    described = low_site(NEAR, [uav(examples=["hover_w", "pad_charge_w"])])
    flown = Flying(described, tmp_path, parameters=values).fly()
    assert flown.outcomes == [Outcome.COMPLETED if flies else Outcome.NOT_LAUNCHED]
    assert flies or "the example's hover_w = 355. Put in" in flown.endings[0].reason


def test_a_simulation_on_a_board_must_let_its_relay_switch(tmp_path, on_a_board):
    sim = stock(site(NEAR), SIM_OH_MASK=0, SIM_OH_RELAY_MSK=2)
    (problem,), _ = check(sim, site(NEAR), tmp_path)
    assert problem.startswith("SIM_OH_RELAY_MSK is 2")
    assert "Set it to 3 yourself" in problem


def test_a_sitl_far_away_is_told_where_to_start_and_that_place_serves(tmp_path):
    terrain = [write_terrain(tmp_path / "hill.tif", ridge(0, 30), half_side_m=600)]
    with pytest.raises(InputError, match="km from the nearest cluster") as refusal:
        init(tmp_path, [heard_at(CANBERRA)], terrain)
    assert not (tmp_path / "site.toml").exists()
    lat, lon, alt_m, _ = map(float, str(refusal.value).split("--custom-location=")[1].split(","))
    assert alt_m == pytest.approx(GROUND_M + 30, abs=1)
    made, notes = init(tmp_path, [heard_at(Pad(lat=lat, lon=lon, alt_m=alt_m))], terrain)
    assert distance_m(made.uavs[0].pad, made.clusters[0]) == pytest.approx(100, abs=1)
    assert "GPS" not in notes
    _, notes = init(tmp_path, [heard_at(Pad(lat=lat, lon=lon, alt_m=584))], terrain)
    assert f"--custom-location={lat:.7f},{lon:.7f},{alt_m},0" in notes
    with pytest.raises(InputError, match=r"Set SIM_OPOS_LAT to 46\.5"):
        init(tmp_path, [heard_at(CANBERRA, "simulated on a flight controller")])


def test_a_sitl_may_stand_by_any_cluster_of_the_list(tmp_path):
    (tmp_path / "a.csv").write_text("lat,lon\n46.5,9.5\n46.501,9.5\n-35.362,149.165\n")
    arguments = tmp_path / "site.toml", tmp_path / "a.csv", Hints(), [], [], []
    assert (
        write_new_site(*arguments, force=False, listen=lambda: [heard_at(CANBERRA)]).clusters == 3
    )


def test_an_antenna_tracker_on_the_link_is_left_out(monkeypatch, capsys):
    number = mav.MAVLINK_MSG_ID_HEARTBEAT
    sim, usual = stock(site(NEAR, [uav(), uav(2, 60, link=LINK)])), telemetry.TELEMETRY[number]

    def heartbeat(pilot):
        message = usual(pilot)
        if pilot is sim.copters["uav2"].autopilot:
            message.type = mav.MAV_TYPE_ANTENNA_TRACKER
        return message

    monkeypatch.setitem(telemetry.TELEMETRY, number, heartbeat)
    assert [each.system_id for each in hear(sim)] == [1]
    assert "Left out: system 2" in capsys.readouterr().out


def test_check_says_how_to_start_a_sitl_on_its_pad():
    problems, _ = check(stock(site(NEAR, [uav(east=3000)])), site(NEAR), None)
    assert "--custom-location=46.5000000,9.5000000,1000.0,0" in " ".join(problems)


def test_aircraft_need_ids_and_pads_of_their_own(tmp_path):
    here, there = (Pad(**at(east, 0), alt_m=GROUND_M) for east in (0, 50))
    with pytest.raises(InputError, match="--auto-sysid"):
        init(tmp_path, [heard_at(here), heard_at(there, link="udpin:127.0.0.1:14560")])
    with pytest.raises(InputError, match="--auto-offset-line"):
        init(tmp_path, [heard_at(here), heard_at(here, system_id=2)])
    made, _ = init(tmp_path, [heard_at(here)], pads=["46.5,9.501,1000"])
    assert [each.system_id for each in made.uavs] == [1, 2]


@pytest.mark.parametrize(
    ("fault", "words"), [("armed", "it is armed"), ("unheard", "no heartbeat from an autopilot")]
)
def test_an_aircraft_that_cannot_show_its_pad_is_refused(fault, words):
    radio = Conditions(loss=float(fault == "unheard"))
    sim = Simulation(site(NEAR), load_terrain(site(NEAR)), radio=radio)
    sim.copters["uav1"].autopilot.armed = fault == "armed"
    with pytest.raises(OperationError, match=words):
        hear(sim)


def test_a_fast_sitl_hovers_long_and_flies_again_by_its_own_clock(tmp_path, ten_times_as_fast):
    long_hover = cluster("a", 0, 100, visit="hover", capacity_j=130, residual_j=0)
    described = low_site(
        [long_hover, cluster("b", 0, -100)], [uav(battery_wh=80, pad_charge_w=500)]
    )
    flown = Flying(described, tmp_path, settings={"one_per_trip": True}).fly(limit_s=150)
    assert (flown.outcomes, flown.charged) == ([Outcome.COMPLETED] * 2, {"a", "b"})
    assert flown.alarms == []


def test_a_fast_sitl_does_not_wait_by_our_clock_for_its_first_turn(tmp_path, ten_times_as_fast):
    crossing = [cluster("a", 40, 60), cluster("b", -30, 60)]
    described = low_site(crossing, [uav(1), uav(2, 10)])
    flown = Flying(described, tmp_path, settings={"one_per_trip": True}).fly(limit_s=70)
    assert {each.job.sortie.uav.name for each in flown.endings} == {"uav1", "uav2"}
    assert (flown.charged, flown.all_home) == ({"a", "b"}, True)


def test_a_real_aircraft_is_never_taken_to_be_fast(real, ten_times_as_fast):
    async def errand(sim, vehicle):
        Streams(vehicle, mav.MAVLink_sys_status_message).tend()
        await asyncio.sleep(4)
        await parameters.read(vehicle, [])
        return vehicle.seems_fast, vehicle.speedup

    assert on_the_bench(site(NEAR), errand) == (True, 1)


def test_a_fast_sitls_link_failsafe_is_given_time(tmp_path, ten_times_as_fast):
    problems, said = check(stock(site(NEAR), FS_GCS_ENABLE=6, SIM_SPEEDUP=12), site(NEAR), tmp_path)
    assert (problems, "uav1: FS_GCS_TIMEOUT 5 -> 60" in said) == ([], True)


def test_a_fast_sitl_stays_paused_and_then_serves_its_cluster(tmp_path, ten_times_as_fast):
    flown = Flying(low_site([cluster("a", 0, 500)]), tmp_path)

    async def script():
        await until(lambda: "uav1" in flown.field.truths and flown.truth().point[1] > 30)
        flown.give("pause", "uav1")
        await asyncio.sleep(6)
        assert flown.aircraft().phase is Phase.PAUSED
        flown.give("resume", "uav1")

    flown.fly(script, limit_s=200)
    assert (flown.outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})


@pytest.mark.parametrize("down_s", [0, 3])
def test_a_restart_in_a_fast_sitls_hover_recalls_nothing(tmp_path, ten_times_as_fast, down_s):
    long_hover = cluster("a", 0, 100, visit="hover", capacity_j=130, residual_j=0)
    flown = Flying(low_site([long_hover], [uav(battery_wh=80)]), tmp_path)

    async def script():
        await until(flown.is_charging)
        await asyncio.sleep(12)
        await flown.restart(down_s)
        await asyncio.sleep(3)
        assert flown.aircraft().vehicle.speedup == pytest.approx(10, rel=0.1)

    flown.fly(script, limit_s=150)
    assert (flown.outcomes, flown.charged, flown.alarms) == ([Outcome.COMPLETED], {"a"}, [])


def test_a_fast_sitl_recharges_by_its_own_clock_after_a_restart(tmp_path, ten_times_as_fast):
    described = low_site([*NEAR, cluster("b", 0, -100)], [uav(pad_charge_w=200)])
    flown = Flying(described, tmp_path, settings={"one_per_trip": True})

    async def script():
        await until(lambda: flown.endings)
        await flown.restart()
        await until(lambda: len(flown.launches) == 2, timeout_s=90)

    assert flown.fly(script).charged == {"a", "b"}


@pytest.mark.parametrize("chemistry", ["linear", "lipo", "li-ion"])
@pytest.mark.parametrize("cells", [2, 3, 4, 6, 12])
def test_a_simulator_that_skymule_starts_has_right_battery_failsafes(cells, chemistry):
    described = site(NEAR, [uav(battery_cells=cells, chemistry=chemistry)])
    rules, (aircraft,) = parameters.rules_for(described, described.uavs[0]), described.uavs
    held = STOCK | flight_parameters(described, aircraft)
    assert [str(each) for each in parameters.judge(rules, held) if "_VOLT" in each.name] == []
