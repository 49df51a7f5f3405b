"""The operator's orders on the ground, and what a restart may not change."""

import asyncio
import contextlib
import sqlite3

import pytest

from skymule.controller.phase import Outcome, Phase
from skymule.controller.record.orders import Order, UntimelyError, Verb, give
from skymule.database import open_database
from skymule.errors import OperationError
from skymule.mavlink.codec import decode, mav
from tests.flying import Flying, day_with, until
from tests.sites import cluster, low_site, uav

A, B, C = cluster("a", 0, 120), cluster("b", 0, -160), cluster("c", 400, 0)
PAIR = [uav(1, -60), uav(2, 60)]
TRIPS = {"one_per_trip": True}
FOREVER = {"forever": True}


def flights(flown):
    return [(ending.job.sortie.uav.name, *ending.job.sortie.clusters) for ending in flown.endings]


def test_a_hold_given_with_no_controller_outlasts_a_restart_and_is_told_once(tmp_path):
    flown = Flying(low_site([A]), tmp_path)
    flown.give("hold")

    async def script():
        await asyncio.sleep(100)
        await flown.restart()
        await asyncio.sleep(100)
        assert (flown.launches, flown.status()["held"]) == ([], True)
        flown.give("resume")

    assert flown.fly(script).charged == {"a"}
    told = [event.text for event in flown.events if event.text.startswith("From")]
    assert told == ["From a test: hold.", "From a test: resume."]


@pytest.mark.parametrize(
    "order", [("hold",), ("ground", "uav1"), ("skip", None, "a"), ("pause", "uav1")]
)
@pytest.mark.parametrize("lost", [mav.MAV_CMD_COMPONENT_ARM_DISARM, mav.MAV_CMD_MISSION_START])
def test_an_order_between_two_tries_of_a_launch_stops_it(tmp_path, order, lost):
    flown, given = Flying(low_site([A]), tmp_path, settings=FOREVER), []
    flown.give("send", cluster="a")
    (radio,) = flown.sim.radios.values()

    def drops(frame):
        if not given and getattr(decode(frame), "command", 0) == lost:
            given.append(flown.give(*order))
            return True
        return False

    async def script():
        radio.drops = drops
        await until(lambda: given)
        await asyncio.sleep(90)

    flown.fly(script)
    assert (flown.pilot().armed, flown.pilot().battery.counted_wh < 1) == (False, True)
    idle = ["Clusters are due, and no aircraft is fit to fly."] * bool(flown.grounded)
    assert (flown.launches, flown.alarms) == ([], idle)


def test_a_grounded_aircraft_finishes_its_sortie_and_the_other_does_the_rest(tmp_path):
    clusters = [cluster("a", -150, 100), cluster("b", -150, -100), C]
    flown = Flying(low_site(clusters, PAIR), tmp_path, settings=TRIPS)

    async def script():
        await until(flown.is_airborne)
        assert "finishes its sortie" in flown.give("ground", "uav1")

    flown.fly(script)
    assert [name for name, _ in flights(flown)].count("uav1") == 1
    assert (set(flown.outcomes), flown.charged) == ({Outcome.COMPLETED}, {"a", "b", "c"})


@pytest.mark.parametrize("down_s", [5, 400])
def test_a_recall_outlasts_a_restart_before_the_controller_has_seen_it(tmp_path, down_s):
    flown = Flying(low_site([cluster("a", 0, 500, residual_j=10)]), tmp_path, settings=FOREVER)

    async def script():
        await until(flown.is_airborne)
        await flown.kill()
        flown.give("recall", "uav1")
        await asyncio.sleep(down_s)
        flown.start()
        await until(lambda: flown.endings)
        flown.give("send", cluster="a")
        await asyncio.sleep(300)
        assert (len(flown.launches), flown.grounded) == (1, {"uav1": "recalled by the operator"})
        assert down_s > 60 or flown.outcomes == [Outcome.ABORTED]
        flown.give("release", "uav1")
        await until(lambda: len(flown.launches) == 2, 300)

    flown.fly(script)


@pytest.mark.parametrize("seen", [True, False])
def test_an_aircraft_that_a_pilot_landed_while_the_controller_was_down_is_grounded(tmp_path, seen):
    flown = Flying(low_site([A]), tmp_path)

    async def script():
        await until(flown.is_airborne)
        if not seen:
            await flown.kill()
        flown.order(mav.MAV_CMD_NAV_LAND)
        if seen:
            await until(lambda: flown.aircraft().phase is Phase.HANDS_OFF)
            await flown.kill()
        await until(lambda: not flown.pilot().armed)
        if seen:  # then only the record tells
            flown.order(mav.MAV_CMD_DO_SET_MODE, 1, 3)
        flown.start()

    assert (flown.fly(script).outcomes, list(flown.grounded)) == ([Outcome.TAKEN_OVER], ["uav1"])


def test_a_cluster_that_is_sent_for_goes_first_by_the_named_aircraft_even_when_full(tmp_path):
    full = cluster("c", -300, 0, residual_j=70, data_kb=0)
    flown = Flying(low_site([A, B, full], PAIR), tmp_path)

    async def script():
        await until(lambda: flown.aircraft().phase is Phase.PREPARING)
        flown.give("send", "uav2", "c")
        await flown.restart()

    flown.fly(script)
    assert flown.launches[0].text.startswith("uav2 launched for c (")
    assert flown.charged >= {"a", "b"}
    assert [each["sent"] for each in flown.status()["clusters"]] == [False] * 3


def test_a_skipped_cluster_is_left_alone_until_it_is_sent_for(tmp_path):
    built = low_site([A, B])
    first = Flying(built, tmp_path)
    first.give("skip", cluster="a")
    assert (first.fly().charged, first.ledger.skipped, first.ledger.succeeded) == (
        {"b"},
        ["a"],
        True,
    )
    later = Flying(built, tmp_path, settings=FOREVER)

    async def script():
        later.give("send", cluster="a")
        await until(lambda: later.endings, 900)
        await asyncio.sleep(200)

    assert flights(later.fly(script)) == [("uav1", "a")]


def test_a_cluster_that_is_sent_for_and_out_of_reach_is_one_alarm(tmp_path):
    flown = Flying(low_site([cluster("far", 0, 40_000)]), tmp_path, settings=FOREVER)
    flown.give("send", cluster="far")
    (alarm,) = flown.fly(lambda: asyncio.sleep(200)).alarms
    assert "Cluster far cannot be served: out of range" in alarm
    assert flown.status()["clusters"][0]["sent"] is False


def test_a_send_for_a_grounded_aircraft_is_an_alarm_and_starves_no_cluster(tmp_path):
    flown = Flying(low_site([A | {"residual_j": 30}], PAIR), tmp_path, settings=FOREVER)
    flown.give("send", "uav2", "a")
    flown.give("ground", "uav2")

    async def script():
        await until(lambda: flown.endings, 900)
        flown.give("release", "uav2")
        await until(lambda: len(flown.launches) == 2, 900)

    (alarm,) = flown.fly(script).alarms
    assert "sent for by uav2, which is not fit to fly" in alarm
    assert ([each.uav for each in flown.launches], flown.status()["alarms"]) == (
        ["uav1", "uav2"],
        [],
    )


def test_a_database_that_is_locked_at_the_launch_only_delays_it(tmp_path):
    flown = Flying(low_site([A]), tmp_path)

    async def script():
        await until(lambda: flown.pilot().lists[0] and flown.aircraft().phase is Phase.WAITING)
        with contextlib.closing(sqlite3.connect(tmp_path / "skymule.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            await asyncio.sleep(60)
            assert not flown.pilot().armed

    assert flown.fly(script).outcomes == [Outcome.COMPLETED]


def test_an_aircraft_that_is_not_heard_is_named_at_once_and_gets_work_when_it_is(tmp_path):
    clusters = [cluster(f"c{n}", 200, 100 * n - 150) for n in range(4)]
    flown = Flying(low_site(clusters, PAIR), tmp_path, settings=TRIPS, epoch_s=0)
    flown.sim.antennas["uav2"].reachable = False

    async def script():
        await asyncio.sleep(12)
        assert flown.alarms[0].startswith("uav2 is not heard, and gets no work: no heartbeat")
        await flown.restart()
        await until(flown.is_airborne)
        assert flown.status()["aircraft"][1]["phase"] == "not heard"
        assert not flown.controller.fleet.crews.queues["uav2"]
        flown.sim.antennas["uav2"].reachable = True

    flown.fly(script)
    assert (len(flown.alarms), flown.status()["alarms"]) == (1, [])
    assert {name for name, _ in flights(flown)} == {"uav1", "uav2"}


def test_an_aircraft_that_is_switched_off_on_its_pad_hands_its_work_over(tmp_path):
    flown = Flying(low_site([cluster("a", -150, 100), C], PAIR), tmp_path)

    async def script():
        await until(lambda: flown.aircraft().phase is Phase.PREPARING)
        flown.sim.antennas["uav1"].reachable = False
        await asyncio.sleep(12)
        assert "uav1 is not heard" in flown.alarms[0]

    assert flown.fly(script).charged == {"a", "c"}


def test_a_weak_battery_is_remembered_until_it_is_replaced(tmp_path):
    built = low_site([cluster("a", 0, 1500)], [uav(battery_wh=60)])

    def run(worn):
        flown = Flying(built, tmp_path, day=day_with(built))
        flown.pilot().battery.wear(worn)
        return flown.fly()

    first = run(0.6)
    assert first.outcomes == [Outcome.ABORTED]
    assert first.status()["aircraft"][0]["usable_wh"] < 48
    assert run(0.6).launches == []
    first.give("release", "uav1", new_battery=True)
    assert run(1).outcomes == [Outcome.COMPLETED]


def test_trust_in_a_battery_comes_back_when_flights_show_that_it_was_only_the_wind(tmp_path):
    built = low_site([A], [uav(battery_wh=60)])
    with contextlib.closing(open_database(tmp_path)) as database, database:
        database.execute(
            "INSERT INTO aircraft (name, battery_wh, capacity_wh, usable_wh) "
            "VALUES ('uav1', 60, 60, 40)"
        )
    assert Flying(built, tmp_path).fly().status()["aircraft"][0]["usable_wh"] == 60


@pytest.mark.parametrize(("share", "reports_link"), [(0.6, None), (0.9, "udpin:127.0.0.1:14600")])
def test_a_visit_that_another_aircraft_finishes_raises_no_alarm(tmp_path, share, reports_link):
    built = low_site([cluster("a", 0, 120, residual_j=30)], PAIR, reports_link=reports_link)
    flown = Flying(built, tmp_path, ferry=True)

    async def script():
        await until(lambda: flown.field.clusters[0].received_j > 120 * share)
        flown.give("recall", flown.launches[0].uav)

    flown.fly(script)
    assert (flown.alarms, flown.charged, flown.ledger.unserved) == ([], {"a"}, {})


@pytest.mark.parametrize("what", ["pause", "land", "resume"])
def test_an_order_for_a_flight_is_refused_on_the_ground(tmp_path, what):
    with pytest.raises(UntimelyError, match="uav1 is not on a sortie"):
        Flying(low_site([A]), tmp_path).give(what, "uav1")


def test_an_order_that_cannot_be_stored_is_not_acknowledged(tmp_path):
    with (
        contextlib.closing(open_database(tmp_path, wait_s=0)) as database,
        contextlib.closing(sqlite3.connect(tmp_path / "skymule.db")) as other,
    ):
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(OperationError, match="NOT taken"):
            give(database, [Order(Verb.HOLD)], "a test", 0)
