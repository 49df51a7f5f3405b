import asyncio
import re
from pathlib import Path

import pytest

from skymule.cli.run import DEMO_SITE
from skymule.controller.autopilot import commands, parameters
from skymule.controller.autopilot.parameters.figures import doubts
from skymule.controller.autopilot.parameters.judging import ARMING, judge_saved, spellings, value_of
from skymule.energy.chemistry import resting_volts
from skymule.mavlink.parameter_files import read_parameters
from skymule.site.reader import load_site
from skymule.sitl.airframe import flight_parameters, wiring
from skymule.sitl.copter.stock import STOCK
from tests.flying import on_the_bench
from tests.sites import SHARED, box, cluster, needs_shared, site, uav

SITE = site([cluster("a", 0, 200)], no_fly=[box("farm", 300, 0, 400, 100)])
RULES = parameters.rules_for(SITE, SITE.uavs[0])
OTHER = site([cluster("a", 0, 200)], [uav(charger={"servo": 9}, precision_landing=True)])
EVERY_RULE = RULES + parameters.rules_for(OTHER, OTHER.uavs[0])
ROOT = Path(__file__).parents[2]


def test_the_built_in_copter_has_arducopters_defaults(arducopter):
    async def errand(sim, vehicle):
        await asyncio.sleep(5)
        names = [ARMING if name in ARMING else tuple(spellings(name)) for name in STOCK]
        return await commands.read_parameters(vehicle, names)

    real = on_the_bench(SITE, errand, arducopter, stock=True)
    real.setdefault("ARMING_CHECK", real.get("ARMING_SKIPCHK") == 0)
    ours = STOCK | wiring(SITE.uavs[0])
    for name in ("BATT_CAPACITY", "ANGLE_MAX", "MOT_BAT_VOLT_MAX"):  # the simulated frame's
        del ours[name]
    for name in ("LOG_BACKEND_TYPE", "TERRAIN_ENABLE", "TERRAIN_SPACING"):  # the simulation's
        del ours[name]
    assert {name: value_of(name, real) for name in ours} == pytest.approx(ours)


def test_rules_know_the_stock_values_and_only_harmless_ones_may_be_absent():
    for rule in EVERY_RULE:
        if rule.name in STOCK and rule.name != "BATT_MONITOR":  # each board has its own
            assert rule.stock == STOCK[rule.name], rule.name
        if rule.optional and rule.name not in ("BATT_CRT_VOLT", "BATT_LOW_VOLT"):
            assert rule.mend(rule.stock) == rule.stock, rule.name


@needs_shared
def test_a_4_7_release_has_every_name_with_the_same_stock_value():
    release = read_parameters(SHARED / "data/params/copter_4.7_defaults.param")
    held = {rule.name: value_of(rule.name, release) for rule in RULES if not rule.only_with}
    absent = {name for name, value in held.items() if value is None}
    assert absent == {"AFS_ENABLE", "TMODE_ENABLE", "RELAY1_PIN", "RELAY1_DEFAULT"}
    both = (held.keys() - absent) & STOCK.keys()
    assert {name: held[name] for name in both} == pytest.approx({n: STOCK[n] for n in both})


def test_the_manual_lists_every_rule_and_no_other():
    page = (ROOT / "docs/parameter-rules.md").read_text()
    ruled, excused = (
        {
            name
            for row in part.splitlines()
            for name in re.findall(r"`([A-Z]\w+)`", "".join(row.split("|")[1:2]))
        }
        for part in page.split("## Parameters that have no rule")
    )
    names = {re.sub(r"^(RC|BATT|RELAY|SERVO)\d+", r"\1n", rule.name) for rule in EVERY_RULE}
    assert ruled == names | {"ARMING_CHECK"}
    assert not ruled & excused


@pytest.mark.parametrize(
    ("name", "value", "wanted"),
    [
        ("BATT_LOW_TIMER", 0, 10),
        ("BATT_LOW_VOLT", 18.1, 21.15),
        ("BATT_FS_CRT_ACT", 6, 1),
        ("BATT_FS_VOLTSRC", 1, 0),
        ("FS_EKF_ACTION", 0, 1),
        ("FS_EKF_ACTION", 2, 1),
        ("FS_EKF_THRESH", 0, 0.8),
        ("FS_CRASH_CHECK", 0, 1),
        ("FS_VIBE_ENABLE", 0, 1),
        ("FS_DR_ENABLE", 2, 6),
        ("FS_THR_ENABLE", 0, 6),
        ("RC_PROTOCOLS", 0, 1),
        ("RC_OPTIONS", 37, 32),
        ("RC9_OPTION", 11, None),
        ("FLTMODE_GCSBLOCK", 2**22 + 1, 1),
        ("FENCE_AUTOENABLE", 1, 0),
        ("FENCE_TYPE", 12, 4),
        ("RALLY_TOTAL", 2, 0),
        ("EK3_SRC1_POSZ", 2, 1),
        ("EK3_RNG_USE_HGT", 70, -1),
        ("OA_TYPE", 1, None),
        ("AFS_ENABLE", 1, None),
        ("WPNAV_SPEED_DN", 300, 150),
        ("ANGLE_MAX", 1500, None),
        ("PSC_ANGLE_MAX", 10, None),
        ("ESC_CALIBRATION", 3, 0),
    ],
)
def test_a_setting_that_removes_a_protection_is_named(name, value, wanted):
    assert named({name: value}) == {name: wanted}


@pytest.mark.parametrize(
    ("switch", "name", "value"),
    [
        ("BATT3_MONITOR", "BATT3_FS_CRT_ACT", 5),
        ("AVD_ENABLE", "AVD_F_ACTION", 2),
        ("CHUTE_ENABLED", "CHUTE_CRT_SINK", 2),
        ("PLND_ENABLED", "PLND_STRICT", 2),
    ],
)
def test_a_features_settings_count_only_while_it_is_on(switch, name, value):
    assert (
        named({name: value}),
        list(named({name: value, switch: 1} | {"BATT3_FS_LOW_ACT": 6})),
    ) == ({}, [name])


@pytest.mark.parametrize("channel", [1, 7, 16])
def test_no_switch_may_remove_a_protection_or_stop_the_motors_at_boot(channel):
    rules = [rule for rule in RULES if rule.name == f"RC{channel}_OPTION"]
    refused = [use for use in range(317) if any(rule.mend(use) is None for rule in rules)]
    assert refused == [10, 11, 21, 23, 25, 26, 32, 38, 40, 76, 90, 159, 165]


SLOW = {"speed_mps": 4, "accel_mps2": 1, "cruise_w": 360}


@pytest.mark.parametrize(("name", "per_degree"), [("ANGLE_MAX", 100), ("ATC_ANGLE_MAX", 1)])
@pytest.mark.parametrize(
    ("figures", "general_deg", "mission_deg", "fine"),
    [
        ({}, 30, 0, True),
        ({"speed_mps": 33, "cruise_w": 700}, 30, 0, True),
        ({}, 25, 0, False),
        ({}, 45, 25, False),
        ({}, 15, 30, True),
        (SLOW, 20, 0, True),
        (SLOW, 15, 0, False),
        (SLOW | {"cruise_w": 400}, 20, 0, False),
        (SLOW | {"speed_mps": 14}, 20, 0, False),
        ({"accel_mps2": 7}, 45, 30, False),
    ],
)
def test_the_lean_limit_in_force_must_suit_the_speed(
    name, per_degree, figures, general_deg, mission_deg, fine
):
    aircraft = SITE.uavs[0].model_copy(update=figures)
    values = flight_parameters(SITE, aircraft)
    values |= {name: general_deg * per_degree, "PSC_ANGLE_MAX": mission_deg}
    found = parameters.judge(parameters.rules_for(SITE, aircraft), values)
    in_force = "PSC_ANGLE_MAX" if mission_deg else name
    assert [(f.name, f.wanted) for f in found] == ([] if fine else [(in_force, None)])


def remedies(name, values):
    return [each.remedy for each in doubts(SITE.uavs[0], values, 25) if each.covers(name)]


@pytest.mark.parametrize(
    ("name", "lowered", "raised", "wanted"),
    [
        ("LAND_SPEED", 30, 80, 50),
        ("LAND_SPEED_HIGH", 80, 150, 0),
        ("WPNAV_ACCEL_C", 400, 500, 0),
        ("WPNAV_ACCEL_Z", 50, 200, 100),
        ("WPNAV_JERK", 0.5, 4, 1),
        ("WPNAV_RADIUS", 100, 500, 200),
    ],
)
def test_fix_raises_no_limit_that_somebody_lowered(name, lowered, raised, wanted):
    for spelling, factor in spellings(name).items():
        (remedy,) = remedies(spelling, {spelling: lowered * factor})
        assert remedy.endswith(f"set it to {wanted * factor:g} yourself")
        assert remedies(spelling, {spelling: raised * factor}) == []


def test_fix_writes_no_acceleration_beyond_the_lean_limit_in_force():
    assert remedies("WPNAV_ACCEL", STOCK | {"PSC_ANGLE_MAX": 10})
    assert not remedies("WPNAV_ACCEL", STOCK | {"PSC_ANGLE_MAX": 30, "ANGLE_MAX": 1000})


def test_what_a_file_lacks_is_judged_as_stock():
    saved = flight_parameters(SITE, SITE.uavs[0])
    assert judge_saved(RULES, saved) == ([], [])
    del saved["DISARM_DELAY"], saved["FS_CRASH_CHECK"], saved["ARMING_CHECK"]
    (problem,), assumed = judge_saved(RULES, saved)
    assert problem.startswith("DISARM_DELAY is not in the file. As it comes, DISARM_DELAY is 10")
    assert assumed == ["ARMING_CHECK", "FS_CRASH_CHECK"]


def test_what_a_4_7_file_lacks_gets_its_4_7_name():
    saved = parameters.recommended(RULES, renamed=True) | wiring(SITE.uavs[0])
    del saved["WP_SPD_UP"]
    assert judge_saved(RULES, saved) == ([], ["WP_SPD_UP"])


def test_4_7_names_and_units_are_judged_alike():
    values = parameters.recommended(RULES, renamed=True) | wiring(SITE.uavs[0])
    assert (values["WP_RADIUS_M"], values["LAND_SPD_MS"], parameters.judge(RULES, values)) == (
        2,
        0.5,
        [],
    )
    findings = parameters.judge(RULES, values | {"WP_SPD_UP": 5, "ARMING_SKIPCHK": 1})
    assert [(f.name, f.wanted) for f in findings] == [("WP_SPD_UP", 2.5), ("ARMING_SKIPCHK", 0)]


def test_mending_a_bit_mask_keeps_its_other_bits():
    values = flight_parameters(SITE, SITE.uavs[0]) | {"FS_OPTIONS": 0b111000}
    assert [finding.wanted for finding in parameters.judge(RULES, values)] == [0b110011]


@pytest.mark.parametrize(("version", "renamed"), [("4.6", False), ("4.7", True)])
def test_the_shipped_parameter_files_are_the_rules(version, renamed):
    demo = load_site(DEMO_SITE)
    expected = parameters.recommended(parameters.rules_for(demo, demo.uavs[0]), renamed=renamed)
    assert read_parameters(ROOT / f"config/arducopter-{version}.param") == expected


def named(changes, aircraft=SITE.uavs[0]):
    values = STOCK | flight_parameters(SITE, aircraft) | changes
    return {
        f.name: f.wanted for f in parameters.judge(parameters.rules_for(SITE, aircraft), values)
    }


@pytest.mark.parametrize("chemistry", ["linear", "lipo", "li-ion"])
def test_battery_thresholds_may_suit_the_sortie_but_must_be_set_and_in_order(chemistry):
    aircraft = SITE.uavs[0].model_copy(update={"chemistry": chemistry})

    def at(low, critical):
        shares = {"BATT_LOW_VOLT": low, "BATT_CRT_VOLT": critical}
        return {name: round(resting_volts(aircraft, share), 2) for name, share in shares.items()}

    usual = at(0.25, 0.10)
    assert named(at(0.15, 0.05), aircraft) == named(at(0.70, 0.35), aircraft) == {}
    assert named(dict.fromkeys(usual, 0), aircraft) == named(at(0.8, 0.4), aircraft) == usual
    sagged_v = (aircraft.cell_empty_v - 0.3) * 6
    assert named(usual | {"BATT_CRT_VOLT": sagged_v}, aircraft) == {}
    assert named(usual | {"BATT_CRT_VOLT": sagged_v - 0.1}, aircraft) != {}
    assert named(at(0.2, 0.3), aircraft) == {"BATT_CRT_VOLT": usual["BATT_CRT_VOLT"]}
    assert named(at(0.01, 0.3), aircraft) == usual


def test_another_monitor_may_not_have_a_failsafe_that_does_nothing():
    second = {"BATT2_MONITOR": 4, "BATT2_FS_LOW_ACT": 0, "BATT2_FS_CRT_ACT": 0}
    assert named(second) == {"BATT2_FS_LOW_ACT": 6, "BATT2_FS_CRT_ACT": 1}


def test_any_monitor_of_voltage_and_current_will_do():
    refused = [kind for kind in range(33) if named({"BATT_MONITOR": kind})]
    assert refused == [0, 3, 11, 12, 18, 20, 24, 25, 27, 31]
