"""Who is served when: by the threshold, by the time left, and by the forecast."""

import pytest

from skymule.dispatch.reasons import Cause
from skymule.dispatch.situation import Setback
from skymule.weather.series import DAY_S, HOUR_S
from tests.dispatch.situations import (
    CALM,
    FULL_J,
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

WINTER = {"hours": "08:00-16:00", "wind_limit_mps": 6, "wind_mps": 6}
LATE_S = MIDNIGHT_S + 15 * HOUR_S


@pytest.mark.parametrize("days", [12, None], ids=["drain known", "drain unknown"])
@pytest.mark.parametrize(("share", "names"), [(0.31, []), (0.29, ["a"])])
def test_without_a_forecast_a_cluster_is_served_below_the_threshold(share, names, days):
    assert served(decide(site([logger("a", 0, 300, share, days)], launch_below=0.3))) == names


def test_it_asks_to_be_called_when_the_threshold_is_crossed():
    decision = decide(site([logger("a", 0, 300, 0.5 + 600 / (12 * DAY_S))]))
    assert (decision.trips, decision.unserved) == ((), {})
    assert decision.again_s == pytest.approx(NOON_S + 600, abs=2)


def test_a_cluster_that_would_not_last_the_night_is_served_before_closing():
    built = site([logger("a", 0, 300, 0.7, days=0.9)], **WINTER)
    assert served(decide(built, MIDNIGHT_S + 9 * HOUR_S)) == []
    assert served(decide(built, MIDNIGHT_S + 15 * HOUR_S)) == ["a"]


def test_whoever_would_go_flat_or_overflow_first_is_served_first():
    buffer = {"buffer_kb": 1000, "data_kb": 600, "data_kb_per_h": 40}
    clusters = [
        logger("lowest", 0, 900, 0.2, days=30),
        logger("flat in a day", 900, 0, 0.45, days=2.2),
        logger("full in ten hours", 0, -900, **buffer),
    ]
    firsts = [served(decide(site(clusters[:count])))[0] for count in (3, 2)]
    assert firsts == ["full in ten hours", "flat in a day"]


def test_a_long_stay_is_cut_short_for_a_cluster_that_would_go_flat_meanwhile():
    large = logger("large", 0, 300, capacity_j=4e5, residual_j=0)
    (alone,) = decide(site([large])).trips
    (trip,) = decide(site([large, logger("small", 0, -2000, 0.95, days=0.1)])).trips
    assert alone.duration_s > 0.095 * DAY_S > trip.duration_s + trip.energy_wh / 500 * HOUR_S


def test_before_a_storm_a_cluster_is_topped_up():
    built = site([logger("a", 0, 300, 0.65)], **WINTER)
    assert served(decide(built, forecast=weather(8, storms=[(1, 8)]))) == ["a"]
    assert served(decide(built, forecast=weather(8))) == []


def test_in_a_fine_spell_a_flight_is_put_off_but_not_for_ever():
    def is_served(share, days=30, **keys):
        built = site([logger("a", 0, 300, share, days)], **WINTER)
        return bool(decide(built, **{"forecast": weather(8)} | keys).trips)

    assert not is_served(0.4)
    assert is_served(0.15, days=365)
    assert is_served(0.4, days=None)
    assert is_served(0.4, flyable_lately=0.2)
    assert is_served(0.4, forecast=weather(8, start_s=MIDNIGHT_S - 8 * DAY_S))


def test_one_fine_day_far_ahead_is_not_relied_on():
    built = site([logger("a", 0, 300, 0.6)], **WINTER)
    one_fine_day = weather(8, storms=[(1, 6), (7, 8)])
    assert served(decide(built, LATE_S, forecast=one_fine_day)) == ["a"]
    assert served(decide(built, LATE_S, forecast=weather(8))) == []


def test_a_storm_is_prepared_for_by_the_days_that_a_cluster_has_left_and_not_by_its_share():
    clusters = [logger("short", 0, 900, 0.75, days=9), logger("long", 0, -900, 0.45, days=60)]
    built = site(clusters, [uav(1, 100), uav(2, -100)], **WINTER)
    decision = decide(built, LATE_S, forecast=weather(8, storms=[(1, 8)]))
    assert [trip.names[0] for trip in decision.trips] == ["short"]
    assert [trip.names[0] for trip in decide(built, LATE_S).trips] == ["long"]


def test_a_long_queue_is_begun_days_before_a_storm():
    def is_begun(count):
        clusters = [logger(f"c{n}", 100 * n - 500, 900, 0.6, **large) for n in range(count)]
        return bool(decide(site(clusters, **WINTER), forecast=weather(12, [(3, 12)])).trips)

    large = {
        "capacity_j": 10 * FULL_J,
        "residual_j": 6 * FULL_J,
        "drain_w": 10 * FULL_J / 12 / DAY_S,
    }
    assert (is_begun(1), is_begun(12)) == (False, True)


def test_before_a_long_storm_the_visit_that_saves_most_goes_first():
    clusters = [logger("brief", 0, 2000, 0.4, days=3), logger("lasting", 0, -2000, 0.15, days=12)]
    built = site(clusters, **WINTER)
    assert served(decide(built, LATE_S))[0] == "brief"
    assert served(decide(built, LATE_S, forecast=weather(12, storms=[(1, 12)])))[0] == "lasting"


def test_a_decision_does_not_depend_on_those_before_it():
    built = site([logger("a", 0, 300, 0.65)], **WINTER)
    decider, stormy = dispatcher(built), weather(8, storms=[(1, 8)])
    decisions = [decider.decide(situation(built, forecast=f)) for f in (stormy, weather(8), stormy)]
    assert list(map(served, decisions)) == [["a"], [], ["a"]]


def test_many_flat_clusters_are_tided_over_only_if_fine_days_follow():
    built = site([logger(f"c{n}", 300 * n, 900, 0) for n in range(4)], **WINTER)
    fine, stormy = (decide(built, forecast=weather(8, s)).trips[0] for s in ([], [(1, 8)]))
    assert max(fine.stays_s) < FULL_J / 30 / 2
    assert stormy.stays_s[0] > FULL_J / 30


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reading": CALM._replace(wind_mps=6.1)}, Cause.WEATHER),
        ({"reading": None}, Cause.WEATHER),
        ({"held": "launches are held"}, Cause.HELD),
        ({"now_s": MIDNIGHT_S}, Cause.NO_TIME),
        ({"now_s": MIDNIGHT_S + 15.95 * HOUR_S}, Cause.NO_TIME),
        ({"aircraft": []}, Cause.NO_AIRCRAFT),
    ],
)
def test_nothing_launches_against_a_hindrance_and_the_cluster_that_is_due_has_its_reason(
    keys, cause
):
    built = site([logger("due", 0, 300, 0.1), logger("full", 0, -300)], **WINTER)
    decision = decide(built, **keys)
    assert (decision.trips, causes(decision)) == ((), {"due": cause})


def test_a_cluster_that_takes_no_charge_is_tried_ever_more_rarely_under_one_reason():
    built = site([logger("dead", 0, 300, 0)])
    decider, now_s, setbacks = dispatcher(built, rehearsal=True), NOON_S, []
    while now_s < NOON_S + 8 * DAY_S:
        decision = decider.decide(situation(built, now_s, setbacks={"dead": setbacks}))
        assert causes(decision) == ({"dead": Cause.NO_CHARGE} if setbacks else {})
        if decision.trips:
            setbacks = [*setbacks, Setback(now_s, took_no_charge=True)]
        now_s = decision.again_s
    assert [(each.unix_s - NOON_S) / HOUR_S for each in setbacks] == [0, 2, 8, 26, 80, 176]


def test_its_data_is_still_fetched():
    built = site([logger("dead", 0, 300, 0, buffer_kb=1000, data_kb=900)])
    (trip,) = decide(built, setbacks={"dead": [Setback(NOON_S, took_no_charge=True)]}).trips
    assert trip.stays_s == (91,)


def test_failed_sorties_are_told_from_the_third_on():
    built = site([logger("a", 0, 300, 0.1)])
    one, three = (decide(built, setbacks={"a": [Setback(NOON_S)] * n}) for n in (1, 3))
    assert (one.trips, causes(one), one.again_s) == ((), {"a": Cause.WAITING}, NOON_S + 300)
    assert (three.trips, causes(three)) == ((), {"a": Cause.SORTIES_FAIL})
