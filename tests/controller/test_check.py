"""`check`, and the reading of parameters that it shares with each launch."""

import asyncio

import pytest
from typer.testing import CliRunner

from skymule.cli.main import app
from skymule.controller.autopilot import parameters
from skymule.controller.check import inspect
from skymule.controller.clock import now_s
from skymule.controller.phase import Outcome
from skymule.mavlink.parameter_files import read_parameters
from skymule.site.elevation_files import load_terrain
from skymule.sitl.copter.stock import STOCK
from skymule.sitl.radio import Conditions
from skymule.sitl.simulation import Simulation
from tests.flying import Flying, on_the_bench, until
from tests.sites import box, cluster, site, uav, write_site

NEAR = [cluster("a", 0, 200)]
SITE = site(NEAR, no_fly=[box("farm", 300, 0, 400, 100)])
RULES = parameters.rules_for(SITE, SITE.uavs[0])


def check(sim, described, *folders):
    """The problems after each run, which mends if it has a folder, and all that was said."""
    said, terrain = [], load_terrain(described)

    async def main():
        await asyncio.sleep(60)
        return [
            (await inspect(described, terrain, ["uav1"], each, None, said.append, sim.connect))[
                "uav1"
            ]
            for each in folders
        ]

    return *sim.run(main), said


def stock(built, binary=None, **values):
    return Simulation(built, load_terrain(built), binary=binary, stock=True, parameters=values)


def written(said):
    return {line.split()[1] for line in said if " -> " in line}


def test_fix_shows_saves_and_sets_until_nothing_is_left(tmp_path, binary):
    before, again, after, said = check(stock(SITE, binary), SITE, None, None, tmp_path)
    stranded = "DISARM_DELAY is 10, so it would disarm at cluster a and stay there. It should be 0"
    assert stranded in before
    assert (again, after) == (before, [])
    assert "uav1: DISARM_DELAY 10 -> 0" in said
    (backup,) = tmp_path.glob("*.param")
    assert read_parameters(backup)["DISARM_DELAY"] == 10


def test_fix_writes_no_battery_figure_for_the_wrong_number_of_cells(tmp_path, binary):
    three_cells = site(NEAR, [uav(battery_cells=3)])
    problems, said = check(stock(three_cells, binary), site(NEAR), tmp_path)
    assert "DISARM_DELAY" in written(said)
    assert not written(said) & {"BATT_CAPACITY", "BATT_LOW_VOLT", "BATT_CRT_VOLT"}
    assert "reads 12.6 V. Correct battery_cells = 6" in " ".join(problems)


@pytest.mark.parametrize(
    ("cells", "figures", "values", "name", "words"),
    [
        (5, {}, {}, "BATT_LOW_VOLT", "battery_cells = 6 is too many"),
        (6, {}, {"MOT_BAT_VOLT_MAX": 29.4}, "BATT_CRT_VOLT", "MOT_BAT_VOLT_MAX is 29.4 V"),
        (6, {}, {"BATT_CAPACITY": 5000}, "BATT_CAPACITY", "set up for 111 Wh. Correct battery_wh"),
        (6, {}, {"BATT_CAPACITY": 22000}, "BATT_CAPACITY", "set up for 488 Wh"),
        (6, {}, {"WPNAV_SPEED": 500}, "WPNAV_SPEED", "Lower speed_mps = 14"),
        (6, {"speed_mps": 30}, {}, "WPNAV_SPEED", "Lower speed_mps = 30"),
        (6, {}, {"WPNAV_SPEED_UP": 100}, "WPNAV_SPEED_UP", "Lower climb_mps = 2.5"),
        (6, {"accel_mps2": 5}, {"ANGLE_MAX": 1500}, "WPNAV_ACCEL", "Lower accel_mps2"),
    ],
)
def test_fix_writes_no_figure_that_the_aircraft_contradicts(
    tmp_path, cells, figures, values, name, words
):
    sim = stock(site(NEAR, [uav(battery_cells=cells)]), **values)
    problems, said = check(sim, site(NEAR, [uav(**figures)]), tmp_path)
    assert name not in written(said)
    assert any(name in problem and words in problem for problem in problems)


def test_fix_lowers_limits_and_raises_stock_ones(tmp_path):
    described = site(NEAR, [uav(climb_mps=4)])
    sim = stock(described, BATT_CAPACITY=16000, WPNAV_SPEED_DN=300)
    problems, said = check(sim, described, tmp_path)
    assert problems == []
    assert written(said) > {"BATT_CAPACITY", "WPNAV_SPEED_UP", "WPNAV_SPEED_DN"}


def test_fix_writes_no_example_into_an_aircraft_that_is_not_simulated(tmp_path, monkeypatch):
    monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
    figures = {"BATT_CAPACITY", "BATT_LOW_VOLT", "BATT_CRT_VOLT", "WPNAV_SPEED_UP"}
    problems, said = check(stock(SITE, WPNAV_SPEED_UP=400), SITE, tmp_path)
    assert not written(said) & figures
    assert "still has the example's battery_wh = 266" in " ".join(problems)
    assert "climb_w are still the example's" in " ".join(said)

    own = site(NEAR, [uav(battery_wh=222, speed_mps=12)])
    problems, said = check(stock(own, WPNAV_SPEED_UP=400), own, tmp_path)
    assert (problems, written(said) > figures) == ([], True)


@pytest.mark.parametrize(
    ("figures", "values", "notes"),
    [
        ({"chemistry": "linear"}, {}, []),
        ({}, {"BRD_SAFETY_DEFLT": 1, "SCR_ENABLE": 1}, ["chemistry", "safety switch", "Lua"]),
    ],
)
def test_the_operators_choices_draw_notes_that_fail_nothing(figures, values, notes):
    described = site(NEAR, [uav(**figures)])
    sim = Simulation(described, load_terrain(described), parameters=values)
    problems, said = check(sim, described, None)
    assert problems == []
    assert all(words in line for words, line in zip(notes, said, strict=True))


def test_a_missing_transmitter_is_named_with_its_cure(tmp_path, arducopter):
    problems, _ = check(stock(SITE, arducopter, SIM_RC_FAIL=1), SITE, tmp_path)
    (problem,) = problems
    assert all(words in problem for words in ("RC not found", "transmitter = false", "FS_THR_"))


def test_fix_readies_an_aircraft_that_has_no_transmitter(tmp_path, binary):
    unattended = site(NEAR, transmitter=False)
    problems, said = check(stock(unattended, binary, SIM_RC_FAIL=1), unattended, tmp_path)
    assert problems == []
    assert {"uav1: FS_THR_ENABLE 1 -> 0", "uav1: RC_PROTOCOLS 1 -> 0"} < set(said)


def test_it_flies_with_no_transmitter_and_ignores_one_that_comes_into_range(tmp_path, arducopter):
    flown = Flying(
        site(NEAR, transmitter=False), tmp_path, arducopter, parameters={"SIM_RC_FAIL": 1}
    )

    async def script():
        await until(flown.is_airborne)
        flown.sim.set_parameter("uav1", "SIM_RC_FAIL", 0)

    flown.fly(script, limit_s=900)
    assert (flown.outcomes, flown.charged, flown.all_home) == ([Outcome.COMPLETED], {"a"}, True)


@pytest.mark.parametrize(("loss", "first_s", "later_s"), [(0, 6, 4), (0.3, 25, 15)])
def test_absent_names_are_told_from_lost_frames_within_a_turnaround(loss, first_s, later_s):
    async def errand(sim, vehicle):
        took_s, copter = [], sim.copters["uav1"]
        for _ in range(2):
            copter.set_parameter("FS_EKF_THRESH", len(took_s))
            start_s = now_s()
            values = await parameters.read(vehicle, RULES)
            took_s.append(now_s() - start_s)
            asked = {name for names in parameters.names_to_read(RULES) for name in names}
            held = {k: v for k, v in copter.autopilot.parameters.items() if k in asked}
            assert parameters.judge(RULES, values) == parameters.judge(RULES, held)
            assert values.keys() >= held.keys() - {rule.name for rule in RULES if rule.only_with}
        return took_s

    for seed in range(3):
        hidden = {"AFS_ENABLE": 1, "BATT2_MONITOR": 4, "BATT2_FS_LOW_ACT": 2}
        radio = Conditions(bytes_per_s=3000, delay_s=0.06, loss=loss)
        took_s = on_the_bench(SITE, errand, parameters=hidden, radio=radio, seed=seed)
        assert took_s[0] < first_s
        assert took_s[1] < later_s


def test_fix_reads_an_aircraft_once_if_nothing_is_wrong(tmp_path, monkeypatch):
    reads, read = [], parameters.read
    monkeypatch.setattr(parameters, "read", lambda *given: reads.append(1) or read(*given))
    assert check(stock(SITE), SITE, tmp_path, tmp_path)[:2] == ([], [])
    assert len(reads) == 2 + 1


@pytest.mark.parametrize(
    ("lines", "is_real"),
    [("", True), ("SIM_SPEEDUP,5\n", False), ("SIM_RC_FAIL,0\nSIM_OH_MASK,15\n", True)],
)
def test_a_real_aircrafts_file_is_not_judged_by_the_examples(tmp_path, lines, is_real):
    unedited = site(NEAR, [uav(battery_wh=266, examples=["battery_wh", "hover_w"])])
    (tmp_path / "a.param").write_text(f"BATT_CAPACITY,3300\n{lines}")
    files = write_site(tmp_path / "site.toml", unedited), "--params", tmp_path / "a.param"
    said = CliRunner().invoke(app, ["check", *map(str, files)]).output
    assert ("the example's battery_wh = 266, hover_w = 355. Put in its own" in said) == is_real
    (capacity,) = (line for line in said.splitlines() if "BATT_CAPACITY is 3300" in line)
    assert ("It should be" in capacity) != is_real


def test_fix_also_saves_the_owners_values_that_flights_will_replace(tmp_path):
    own = {"BATT_LOW_MAH": 600, "BATT_CRT_MAH": 300, "BATT_LOW_VOLT": 21.5, "BATT_CRT_VOLT": 21}
    check(stock(SITE, **own), SITE, tmp_path)
    (backup,) = tmp_path.glob("*.param")
    assert read_parameters(backup).items() > (own | {"FS_GCS_TIMEOUT": 5}).items()


def test_fix_changes_nothing_on_a_vehicle_that_it_refuses(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.controller.flight.preflight.MULTIROTORS", ())
    problems, said = check(stock(SITE), SITE, tmp_path)
    assert (problems[0], said) == ("it is not an ArduCopter multirotor", [])
