"""What is handed out: it fits, keeps apart, obeys the operator, and passes the validator."""

import math
from dataclasses import replace

import numpy as np
import pytest

from skymule.dispatch.charts import Charts, Course
from skymule.dispatch.reasons import Cause
from skymule.dispatch.situation import FitAircraft, Send, Wind
from skymule.errors import OperationError
from skymule.mission.plan import Plan
from skymule.mission.routing.longest_sortie import battery_limit_s, longest_sortie_s
from skymule.mission.strategy import Strategy
from skymule.mission.validator import faults
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Cluster
from skymule.site.terrain import Flat
from skymule.weather.series import HOUR_S
from tests.dispatch.situations import (
    CALM,
    MIDNIGHT_S,
    NOON_S,
    causes,
    decide,
    dispatcher,
    logger,
    served,
    site,
    situation,
    uav,
    weather,
)
from tests.sites import GROUND_M, box, write_terrain

TWO = [uav(1, -100), uav(2, 100)]


def faults_together(built, trips):
    sorties = tuple(replace(trip.sortie, start_s=trip.launch_s - NOON_S) for trip in trips)
    plan = Plan(built.model_copy(update={"clusters": ()}), Strategy.FLEET, 0, sorties, (), ())
    return list(faults(plan, Flat(GROUND_M)))


def test_neighbours_share_a_sortie_whose_mission_keeps_the_times_of_its_outline():
    clusters = [
        logger("due", 0, 2000, 0.4),
        logger("beside it", 150, 2000, 0.6, visit="hover"),
        logger("nearly full", -150, 2000, 0.9),
        logger("elsewhere", 0, -2000, 0.6),
    ]
    (trip,) = decide(site(clusters)).trips
    track = trip.sortie.track
    assert trip.sortie.clusters == ["due", "beside it"]
    assert tuple(stay.duration_s for stay in track.stays) == trip.stays_s
    assert [stay.start_s for stay in track.stays] == pytest.approx(trip.arrivals_s, abs=1e-6)
    assert (track.duration_s, track.energy_wh) == pytest.approx((trip.duration_s, trip.energy_wh))


def test_a_part_charge_fits_the_flying_hours_even_if_the_sortie_is_a_tenth_slow():
    built = site([logger("a", 0, 300, 0)], hours="08:00-12:20")
    (trip,) = decide(built).trips
    assert NOON_S + 1100 < trip.launch_s + trip.duration_s * 1.1 < NOON_S + 1200
    assert 0.5 < trip.sortie.visits[0].share < 0.8


def test_a_part_charge_ends_before_the_forecast_storm():
    built = site([logger("a", 0, 300, 0)], wind_limit_mps=6)
    now_s, forecast = NOON_S + HOUR_S - 900, weather(8, storms=[(13 / 24, 2)])
    (trip,) = decide(built, now_s, forecast=forecast).trips
    assert now_s + 880 < trip.launch_s + trip.duration_s < now_s + 900


def test_fine_weather_that_was_not_forecast_is_used():
    built = site([logger("a", 0, 300, 0.4)], wind_limit_mps=6)
    assert served(decide(built, forecast=weather(8, storms=[(0, 8)]))) == ["a"]


def test_a_worn_battery_gives_a_part_charge_and_keeps_its_reserve():
    built = site([logger("a", 0, 300, 0)])
    (trip,) = decide(built, aircraft=[FitAircraft("uav1", usable_wh=60)]).trips
    assert 44 < trip.sortie.track.energy_wh <= 45
    assert trip.sortie.uav.battery_wh == 60


def test_it_plans_for_a_stronger_wind_than_the_site_file_has_and_not_for_one_it_cannot_land_in():
    built = site([logger("a", 0, 900, 0)], [uav(landing_wind_mps=7)])
    calm, windy, too_windy = (decide(built, reading=CALM._replace(wind_mps=w)) for w in (0, 5, 8))
    assert (calm.trips[0].flight.wind_mps, windy.trips[0].flight.wind_mps) == (0, 6)
    assert windy.trips[0].sortie.track.duration_s > calm.trips[0].duration_s + 60
    assert causes(too_windy) == {"a": Cause.WEATHER}
    assert decide(built, wind=Wind(3, 90)).trips[0].flight.wind_from_deg == 90


def test_an_aircraft_waits_for_its_charge_and_its_turnaround():
    built = site([logger("a", 0, 300, 0)], turnaround_s=330)
    decision = decide(built, aircraft=[FitAircraft("uav1", NOON_S + 100)])
    assert (causes(decision), decision.again_s) == ({"a": Cause.WAITING}, NOON_S + 400)
    (trip,) = decide(built, NOON_S + 400, aircraft=[FitAircraft("uav1", NOON_S + 100)]).trips
    assert trip.launch_s == NOON_S + 100 + 330


def test_work_in_hand_is_not_given_twice_and_another_cluster_is_admitted_meanwhile():
    built = site([logger("a", -300, 900, 0.1), logger("b", 300, -900)], TWO)
    decider = dispatcher(built)
    (first,) = decider.decide(situation(built)).trips
    later = situation(built, NOON_S + 60, engaged=[first.engagement])
    decision = decider.decide(later)
    assert (decision.trips, decision.unserved) == ((), {})
    new = Cluster.model_validate(logger("new", 900, 0, 0.1))
    (second,) = decider.decide(replace(later, clusters=[*built.clusters, new])).trips
    assert (second.uav.name, second.sortie.clusters) == ("uav2", ["new"])


@pytest.mark.parametrize("exclusive", [True, False])
def test_sorties_that_would_meet_do_not_fly_at_once(exclusive):
    built = site([logger("a", 300, 600), logger("b", -300, 600)], TWO, exclusive_routes=exclusive)
    sent = [Send("a", "uav1"), Send("b", "uav2")]
    decision = decide(built, sent=sent)
    (first,) = decision.trips
    assert causes(decision) == {"b": Cause.WAITING}
    engaged = [first.engagement]
    if exclusive:  # not even once it is overdue
        assert decide(built, NOON_S + HOUR_S, sent=sent, engaged=engaged).trips == ()
    else:
        (second,) = decide(built, decision.again_s + 0.01, sent=sent, engaged=engaged).trips
        assert second.launch_s < first.launch_s + first.duration_s
        assert faults_together(built, [first, second]) == []


def test_a_route_is_kept_free_for_a_more_urgent_cluster_that_waits_for_it():
    clusters = [logger("a", 600, 600), logger("b", -600, 600), logger("c", -400, 900, 0.4)]
    built = site(clusters, [*TWO, uav(3, -400)])
    sent = [Send("a", "uav1"), Send("b", "uav2")]
    assert served(decide(built, sent=sent[:1])) == ["a", "c"]
    assert served(decide(built, sent=sent)) == ["a"]


def test_the_operators_orders():
    built = site([logger("empty", -200, 300, 0), logger("full", -300, -300)], TWO)
    assert decide(built, skipped=frozenset({"empty"})).trips == ()
    decision = decide(built, skipped=frozenset({"full"}), sent=[Send("full", "uav2")])
    assert (decision.trips[0].uav.name, decision.trips[0].sortie.clusters) == ("uav2", ["full"])
    decision = decide(built, aircraft=[FitAircraft("uav1")], sent=[Send("full", "uav2")])
    assert (served(decision), causes(decision)) == (["empty"], {"full": Cause.NO_AIRCRAFT})


def test_clusters_that_cannot_be_served_are_named_at_once_and_the_rest_are_served(tmp_path):
    def ground(east, north):
        return np.where(np.hypot(east - 900, north) < 100, np.nan, 0)

    clusters = [
        logger("fine", 0, 300, 0.1),
        logger("in a void", 900, 0),
        logger("in a zone", -600, 0),
        logger("far", 0, 40_000),
        logger("slow", 0, -2300),
    ]
    terrain = write_terrain(tmp_path / "ground.tif", ground)
    zone = box("zone", -700, -100, -500, 100)
    built = site(clusters, terrain=terrain, no_fly=[zone], hours="12:00-12:09")
    decision = decide(built)
    assert served(decision) == ["fine"]
    assert causes(decision) == {
        "in a void": Cause.NO_ROUTE,
        "in a zone": Cause.NO_ROUTE,
        "far": Cause.OUT_OF_REACH,
        "slow": Cause.TOO_LONG,
    }
    assert causes(decide(built, MIDNIGHT_S)).items() > causes(decision).items()


def test_a_sortie_that_the_validator_refuses_is_never_given_out(monkeypatch):
    def refuses_long_stays_at_a(self, sortie):
        return "no" if sortie.clusters == ["a"] and sortie.track.stays[0].duration_s > 1 else None

    monkeypatch.setattr(Course, "fault", refuses_long_stays_at_a)
    built = site([logger("a", 0, 2000, 0), logger("b", 0, -2000, 0.1)])
    decision = decide(built, sent=[Send("a")])
    assert (served(decision), causes(decision)) == (["b"], {"a": Cause.NO_ROUTE})
    (trip,) = dispatcher(built, rehearsal=True).decide(situation(built, sent=[Send("a")])).trips
    with pytest.raises(OperationError, match="not safe to fly"):
        _ = trip.sortie


def test_what_it_has_decided_before_changes_nothing_and_each_decision_is_a_safe_plan():
    chance = np.random.default_rng(1)
    places = chance.uniform(-1200, 1200, (10, 2)).tolist()
    uavs = [*TWO, uav(3, 0, 150)]
    used = dispatcher(site([logger(f"c{n}", *at) for n, at in enumerate(places)], uavs))
    counts = []
    for _ in range(3):
        built = site([logger(f"c{n}", *at, chance.random()) for n, at in enumerate(places)], uavs)
        fresh, again = decide(built).trips, used.decide(situation(built)).trips
        assert [trip.sortie.items for trip in fresh] == [trip.sortie.items for trip in again]
        counts.append(len(fresh))
        assert faults_together(built, fresh) == []
    assert max(counts) > 1


def test_heights_allow_for_no_longer_a_sortie_than_a_battery_lasts():
    """Many short stays cost many landings, which the generous guess leaves out."""
    brief = [
        logger(f"c{n}", 100 * n, 300, share=0, capacity_j=3600, residual_j=0) for n in range(30)
    ]
    built = site(brief)
    chart = Charts(built, load_terrain(built), math.inf).whole
    assert chart.longest_s == battery_limit_s(built) < longest_sortie_s(built)
