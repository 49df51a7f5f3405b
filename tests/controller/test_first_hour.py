"""From `init --link` to an aircraft that `check --fix` has made ready."""

import re

import pytest

from skymule.controller.autopilot import parameters
from skymule.controller.autopilot.introductions import hear_all, possible_cells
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
from skymule.sitl.copter import telemetry
from skymule.sitl.copter.stock import STOCK
from skymule.sitl.radio import Conditions
from skymule.sitl.simulation import Simulation
from tests.controller.test_check import check, stock, written
from tests.sites import GROUND_M, at, cluster, ridge, site, uav, write_terrain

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


@pytest.mark.parametrize("chemistry", ["linear", "lipo", "li-ion"])
@pytest.mark.parametrize("cells", [2, 3, 4, 6, 12])
def test_a_simulator_that_skymule_starts_has_right_battery_failsafes(cells, chemistry):
    described = site(NEAR, [uav(battery_cells=cells, chemistry=chemistry)])
    rules, (aircraft,) = parameters.rules_for(described, described.uavs[0]), described.uavs
    held = STOCK | flight_parameters(described, aircraft)
    assert [str(each) for each in parameters.judge(rules, held) if "_VOLT" in each.name] == []
