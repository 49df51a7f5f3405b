"""The supervisor on board, out of the ground's range, on both simulators."""

import asyncio
import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest

from skymule.controller.phase import Outcome
from skymule.database import open_database
from skymule.energy.chemistry import resting_volts
from skymule.mavlink.modes import Mode
from skymule.mission.planner import make_plan
from skymule.sitl.radio import Conditions
from tests.flying import Flying, day_with, until
from tests.sites import cluster, low_site, site, uav, write_terrain

LONG = {"sensors": 1, "capacity_j": 3000, "residual_j": 120}
MINUTE = {"sensors": 1, "capacity_j": 200, "residual_j": 128}
"""Their stays are planned for 40 minutes and for one."""


def far_out(built, folder, binary=None, **keys):
    flown = Flying(built, folder, binary, ferry=True, day=day_with(built, radio_range_m=40), **keys)
    flown.leaps, flown.news = binary is None, []

    def note(uav, text):
        flown.news.append(text)
        print(f"{now_s(flown):.0f} s: {text}")

    flown.sim.ferry.on_news = note
    return flown


def one_cluster(folder, binary=None, work=LONG, **keys):
    return far_out(low_site([cluster("a", 0, 80, **work)], **keys), folder, binary)


def now_s(flown):
    return flown.sim.loop.time()


def said(flown, words):
    return sum(words in text for text in flown.news)


async def time_at_the_cluster_s(flown):
    """From the first charge until it has climbed out and set off."""
    await until(flown.is_charging)
    began_s, spot = now_s(flown), flown.truth().point
    await until(lambda: math.dist(flown.truth().point[:2], spot[:2]) > 15)
    return now_s(flown) - began_s


def stay_s(flown):
    """Flies the round, and returns how long its first visit took."""
    spent_s = []

    async def script():
        spent_s.append(await time_at_the_cluster_s(flown))

    flown.fly(script)
    return spent_s[0]


def weaken(flown, share):
    if flown.sim.copters:
        battery = flown.pilot().battery
        battery.left_wh = battery.capacity_wh * share
    else:
        flown.sim.set_parameter(
            "uav1", "SIM_BATT_VOLTAGE", resting_volts(flown.site.uavs[0], share)
        )


def visits(flown):
    with contextlib.closing(open_database(flown.settings.folder)) as database:
        rows = database.execute("SELECT cluster, share FROM visits WHERE served_s ORDER BY rowid")
        return [(name, round(share, 1)) for name, share in rows]


def three_stays(folder, binary=None):
    work = {"sensors": 1, "capacity_j": 10_000, "residual_j": 1000}
    places = [
        cluster(name, 0, north, **work) for name, north in zip("abc", (100, 200, 300), strict=True)
    ]
    aircraft = uav(charger_w=30, battery_wh=70)
    return far_out(low_site(places, [aircraft], stop_motors=True), folder, binary)


@pytest.mark.parametrize("share", [0.3, 0.45])
def test_a_battery_that_weakens_in_the_first_of_three_stays_comes_home(tmp_path, binary, share):
    """At 0.45 no failsafe of the firmware's tells of it."""
    flown = three_stays(tmp_path, binary)
    flown.settings, flown.leaps = replace(flown.settings, forever=True), False

    async def script():
        await until(flown.is_charging)
        await asyncio.sleep(90)
        flown.give("hold")
        weaken(flown, share)
        await until(lambda: flown.endings)

    (ending,) = flown.fly(script).endings
    assert (len(ending.job.sortie.visits), ending.outcome) == (3, Outcome.ABORTED)
    assert (flown.all_home, said(flown, "Turning back")) == (True, 1)
    assert all("out of range" in alarm for alarm in flown.alarms)  # of what is left of its battery
    assert 90 < sum(each.attended_s for each in flown.field.clusters) < 105
    assert [share for _, share in visits(flown)] == [0.3]


def test_a_missed_coil_costs_under_3_minutes_and_is_told(tmp_path, binary):
    work = {"sensors": 1, "capacity_j": 100_000, "residual_j": 28_000}
    flown = far_out(site([cluster("a", 0, 80, **work)], [uav(charger_w=30)]), tmp_path, binary)
    flown.field.clusters[0].accepts_charge = False
    print(f"The missed coil cost {(spent_s := stay_s(flown)):.0f} s.")
    (alarm,) = flown.alarms
    assert (spent_s < 180, flown.all_home, len(flown.launches)) == (True, True, 1)
    assert "did not charge in two landings" in alarm
    assert list(flown.ledger.unserved) == ["a"]
    assert flown.record.hardest_touchdown_mps < 0.7


def high_cluster(folder, binary=None, clearance_m=26):
    hill = write_terrain(folder / "hill.tif", lambda e, n: np.clip((n - 30) / 3, 0, 15), 600, 10)
    work, rules = cluster("a", 0, 130, **MINUTE), {"clearance_m": clearance_m, "approach_m": 8}
    built = site([work], terrain=hill, stop_motors=True, **rules)
    flown = far_out(built, folder / "run", binary)
    flown.field.clusters[0].accepts_charge = False
    return flown


def test_a_column_too_short_for_a_gentle_second_landing_gets_none(tmp_path):
    flown = high_cluster(tmp_path, clearance_m=10).fly()
    assert (said(flown, "no charge"), said(flown, "once more")) == (1, 0)


@pytest.mark.parametrize("payload_dies", [False, True])
def test_a_second_landing_is_gentle_and_charges_even_if_the_payload_dies(
    tmp_path, binary, payload_dies
):
    flown = high_cluster(tmp_path, binary)

    async def script():
        await until(flown.is_charging)
        for name in ("LAND_ALT_LOW", "LAND_ALT_LOW_M"):  # as without terrain data, high above home
            flown.sim.set_parameter("uav1", name, 0)
        await until(lambda: said(flown, "once more"), 600)
        flown.field.clusters[0].accepts_charge = True
        await asyncio.sleep(1)
        if payload_dies:
            flown.sim.ferry.kill_payload("uav1")
            flown.sim.ferry.sinks["a"].report = lambda: None
        await until(lambda: flown.truth().point[2] < flown.field.ground_m(0, 130) + 3.5)
        began_s = now_s(flown)
        await until(lambda: flown.truth().point[2] < flown.field.ground_m(0, 130) + 2)
        assert now_s(flown) - began_s > 2
        await until(flown.is_charging)
        for name, value in (("LAND_ALT_LOW", 1000), ("LAND_ALT_LOW_M", 10)):
            flown.sim.set_parameter("uav1", name, value)

    flown.fly(script)
    assert (flown.charged, flown.all_home, flown.alarms) == ({"a"}, True, [])
    assert flown.record.hardest_touchdown_mps < 0.7
    assert payload_dies or flown.outcomes == [Outcome.COMPLETED]


def test_it_leaves_a_cluster_that_is_full_once_the_data_is_on_board(tmp_path, binary):
    flown = one_cluster(tmp_path, binary, LONG | {"data_kb": 300})
    flown.field.clusters[0].charge(2860, 0)
    spent_s = stay_s(flown)
    assert (flown.outcomes, flown.alarms, visits(flown)) == ([Outcome.COMPLETED], [], [("a", 1)])
    assert (flown.charged, 20 < spent_s < 70) == ({"a"}, True)
    assert (tmp_path / "data/a.bin").stat().st_size == 300_000


def test_a_full_cluster_is_not_left_before_its_data_is_on_board(tmp_path):
    built = low_site([cluster("a", 0, 80, **LONG, data_kb=60)], [uav(download_kb_per_s=0.5)])
    flown = far_out(built, tmp_path)
    flown.field.clusters[0].charge(3000, 0)
    assert 50 < stay_s(flown) < 150
    assert (tmp_path / "data/a.bin").stat().st_size == 60_000


def test_it_leaves_at_once_from_ground_that_tilts_too_far(tmp_path):
    flown = one_cluster(tmp_path)
    flown.field.clusters[0].tilt_deg = 22
    stay_s(flown)
    (alarm,) = flown.alarms
    assert ("tilts by 22 degrees" in alarm, flown.field.clusters[0].attended_s < 4) == (True, True)
    assert (visits(flown), list(flown.ledger.unserved), len(flown.launches)) == ([], ["a"], 1)


def test_a_hover_that_delivers_nothing_moves_on_and_is_not_credited(tmp_path):
    built = low_site([cluster("a", 0, 80, **LONG, visit="hover")], [uav(charger_w=10)])
    flown = far_out(built, tmp_path)
    flown.field.clusters[0].accepts_charge = False
    assert (stay_s(flown) < 50, said(flown, "once more")) == (True, 0)
    assert (visits(flown), list(flown.ledger.unserved)) == ([("a", 0)], ["a"])


def test_a_visit_that_delivers_two_thirds_is_credited_so_and_made_good(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    truth = flown.field.clusters[0]
    truth.charge = lambda joules, now_s, charge=truth.charge: charge(joules * 0.68, now_s)
    flown.fly()
    assert (visits(flown)[0], flown.ledger.unserved, flown.alarms) == (("a", 0.7), {}, [])
    assert truth.received_j > 0.88 * 72


def test_readings_that_do_not_follow_a_charge_end_one_stay_and_no_more(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    flown.sim.ferry.sinks["a"]._energies_j = lambda: [128.0]
    flown.settings = replace(flown.settings, forever=True)

    async def script():
        for count in (1, 2):
            flown.give("send", cluster="a")
            await until(lambda count=count: len(flown.endings) == count)

    flown.fly(script)
    assert (said(flown, "once more"), said(flown, "no charge")) == (1, 2)
    assert flown.field.clusters[0].attended_s > 2 * 20 + 60


def test_a_sink_that_falls_silent_for_want_of_a_new_reading_is_not_a_missed_coil(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    sink, readings = flown.sim.ferry.sinks["a"], iter([[128.0]] * 3)
    sink._energies_j = lambda: next(readings, []) if flown.is_charging() else []
    assert (flown.fly().outcomes, flown.alarms, visits(flown)) == (
        [Outcome.COMPLETED],
        [],
        [("a", 1)],
    )


def test_it_gives_no_order_once_a_pilot_has_steered(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    flown.field.clusters[0].accepts_charge = False

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 50)
        for each in (Mode.LOITER, Mode.AUTO):
            flown.pilot().set_mode(each)
            await asyncio.sleep(2)

    flown.fly(script)
    assert (flown.field.clusters[0].attended_s > 59, said(flown, "somebody else")) == (True, 1)


def test_it_gives_no_order_in_a_mission_that_another_station_has_changed(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    flown.field.clusters[0].accepts_charge = False

    async def script():
        await until(flown.is_airborne)
        items = flown.pilot().navigator.items
        items[5] = replace(items[5], alt_m=items[5].alt_m + 2)

    flown.fly(script)
    assert (flown.field.clusters[0].attended_s > 59, said(flown, "been changed")) == (True, 1)


def test_it_does_not_land_again_against_a_recall(tmp_path):
    flown = one_cluster(tmp_path)
    flown.field.clusters[0].accepts_charge = False
    flown.field.day.hardware["uav1"].radio_range_m = 1000

    async def script():
        await until(lambda: said(flown, "no charge"))
        flown.give("recall", "uav1")

    assert (said(flown.fly(script), "once more"), flown.all_home) == (0, True)


def test_it_does_not_land_again_on_a_battery_that_cannot_afford_it(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    energy_wh = make_plan(flown.site, flown.terrain).sorties[0].track.energy_wh
    aircraft = uav(battery_wh=energy_wh * 1.4)
    flown = far_out(low_site([cluster("a", 0, 80, **MINUTE)], [aircraft]), tmp_path)
    flown.field.clusters[0].accepts_charge = False
    assert (said(flown.fly(), "no charge"), said(flown, "once more")) == (1, 0)


def test_where_aircraft_keep_apart_by_the_clock_it_keeps_its_times(tmp_path):
    built = low_site([cluster("a", 0, 80, **MINUTE)], [uav(), uav(2, 400)], exclusive_routes=False)
    flown = far_out(built, tmp_path)
    flown.field.clusters[0].accepts_charge = False
    assert flown.fly().field.clusters[0].attended_s == pytest.approx(61, abs=2)
    assert list(flown.ledger.unserved) == ["a"]


@pytest.mark.parametrize("moment", ["pad", "stay"])
def test_a_sortie_whose_payload_dies_is_flown_and_credited_as_without_one(tmp_path, moment):
    flown = one_cluster(tmp_path, work=MINUTE)
    moments = {"pad": lambda: said(flown, "Briefed"), "stay": flown.is_charging}

    async def script():
        await until(moments[moment])
        flown.sim.ferry.kill_payload("uav1")

    assert (flown.fly(script).outcomes, visits(flown)) == ([Outcome.COMPLETED], [("a", 1)])


def test_a_payload_that_has_died_since_the_last_sortie_raises_one_alarm(tmp_path):
    places = [cluster(name, 0, north) for name, north in zip("abc", (60, 70, 80), strict=True)]
    flown = far_out(low_site(places), tmp_path)
    flown.settings = replace(flown.settings, one_per_trip=True)

    async def script():
        await until(flown.is_charging)
        flown.sim.ferry.kill_payload("uav1")

    assert flown.fly(script).outcomes == [Outcome.COMPLETED] * 3
    assert ["its payload is no longer heard" in alarm for alarm in flown.alarms] == [True]


def test_the_account_survives_restarts_of_the_payload_and_of_the_controller(tmp_path):
    flown = one_cluster(tmp_path)
    flown.field.clusters[0].accepts_charge = False

    async def script():
        await until(flown.is_charging)
        await flown.kill()
        flown.sim.ferry.restart_payload("uav1")
        await until(lambda: not flown.pilot().armed, 400)
        await asyncio.sleep(5)
        flown.sim.ferry.restart_payload("uav1")
        flown.start()

    (alarm,) = flown.fly(script).alarms
    assert ("in two landings" in alarm, len(flown.launches)) == (True, 1)


def test_the_briefing_and_the_account_cross_a_signed_link_that_loses_a_third(tmp_path):
    built, key = low_site([cluster("a", 0, 80, **LONG)]), bytes(range(32))
    keys = {"radio": Conditions(loss=0.3), "link_key": key, "settings": {"link_key": key}}
    flown = far_out(built, tmp_path, **keys)
    flown.field.clusters[0].tilt_deg = 30
    assert "tilts by 30 degrees" in flown.fly().ledger.unserved["a"]


def test_a_second_landing_in_radio_range_draws_no_recall(tmp_path):
    work = {"sensors": 1, "capacity_j": 100_000, "residual_j": 28_000}
    flown = far_out(
        low_site([cluster("a", 0, 30, **work)], [uav(charger_w=30, battery_wh=130)]), tmp_path
    )
    flown.field.clusters[0].accepts_charge = False

    async def script():
        await until(lambda: said(flown, "no charge"))
        await asyncio.sleep(4)
        flown.sim.radios[next(iter(flown.sim.radios))].drops = lambda frame: frame[6] == 191
        await until(lambda: said(flown, "once more"))
        flown.field.clusters[0].accepts_charge = True
        await asyncio.sleep(50)
        flown.sim.radios[next(iter(flown.sim.radios))].drops = lambda frame: False

    flown.settings = replace(flown.settings, forever=True)
    assert (
        [e.text for e in flown.fly(script).events if "recalled" in e.text],
        flown.is_charging(),
    ) == ([], True)


def test_a_payload_that_restarts_late_in_a_long_stay_does_not_turn_back(tmp_path):
    flown = one_cluster(tmp_path)
    flown.settings = replace(flown.settings, forever=True)

    async def script():
        await until(lambda: flown.field.clusters[0].attended_s > 1800, every_s=5)
        flown.sim.ferry.restart_payload("uav1")
        await until(lambda: said(flown, "Briefed") == 2)
        await asyncio.sleep(15)

    assert (said(flown.fly(script), "Turning back"), flown.is_charging()) == (0, True)


def test_a_stay_that_is_cut_short_is_counted_once_also_after_a_restart(tmp_path):
    """The site file says that the cluster is full, and only its report says otherwise."""
    work = {"sensors": 1, "capacity_j": 10_000, "residual_j": 10_000, "data_kb": 0}
    aircraft = uav(charger_w=30, battery_wh=70)
    built = low_site(
        [cluster("a", 0, 80, **work)], [aircraft], reports_link="udpin:127.0.0.1:14600"
    )
    flown, believed = far_out(built, tmp_path, settings={"forever": True}), []
    flown.leaps, flown.field.clusters[0]._residual_j = False, [1000.0]

    async def script():
        await until(flown.is_charging)
        await flown.restart()
        flown.give("hold")
        await asyncio.sleep(60)
        weaken(flown, 0.22)
        await until(lambda: flown.endings)
        await asyncio.sleep(30)
        believed.extend(flown.controller.site_now().clusters[0].residual_j)

    assert visits(flown.fly(script)) == [("a", 0.2)]
    assert believed == pytest.approx(flown.field.clusters[0].residual_j(0), rel=0.02)


def test_readings_that_are_full_only_while_the_charger_is_on_earn_no_credit(tmp_path):
    flown = one_cluster(tmp_path, work=MINUTE)
    truth = flown.field.clusters[0]
    flown.sim.ferry.sinks["a"]._energies_j = lambda: (
        [200] if flown.is_charging() else truth.residual_j(0)
    )
    assert (len(flown.fly().launches), truth.received_j > 0.9 * 72) == (2, True)


def test_ground_that_tilts_is_not_tried_again_for_days(tmp_path):
    flown = one_cluster(tmp_path)
    flown.field.clusters[0].tilt_deg, flown.settings = 25, replace(flown.settings, forever=True)
    assert len(flown.fly(lambda: asyncio.sleep(3600)).launches) == 1


def test_a_recall_that_the_payload_carries_out_first_is_not_taken_for_a_failsafe(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 900)]), tmp_path, ferry=True)

    async def script():
        await until(lambda: flown.is_airborne() and flown.truth().point[1] > 200)
        await flown.kill()
        flown.give("recall", "uav1")
        flown.pilot().set_mode(Mode.AUTO_RTL)
        flown.start()

    (ending,) = flown.fly(script).endings
    assert (ending.reason, flown.alarms) == ("the operator recalled it", [])
