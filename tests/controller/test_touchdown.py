"""The rule that tells an unnoticed touchdown."""

import math

import pytest

from skymule.controller.flight.touchdown import Reading, Touchdown

SITTING = Reading(0, True, 0.02, 1000, 0.11, 0.1, 20, -0.35, 0)
"""As ArduCopter's SITL reports it."""


def at(uptime_s, **changes):
    return SITTING._replace(**{"uptime_s": uptime_s, "asked_uptime_s": uptime_s} | changes)


def first_shown_s(readings):
    touchdown = Touchdown()
    return next((each.uptime_s for each in readings if touchdown.is_shown_by(each)), None)


def test_ten_seconds_of_sitting_show_it():
    assert first_shown_s(map(at, range(100, 200))) == 110
    assert first_shown_s(map(at, range(100, 200, 3))) == 112


@pytest.mark.parametrize(
    "doubt",
    [
        {"is_landing": False},
        {"speed_mps": 0.4},
        {"power_share": 0.5},
        {"throttle": 0.05},
        {"throttle": math.nan},
        {"asked_uptime_s": 50},
        {"tilt_deg": 17},
        {"gps_alt_m": math.nan},
    ],
    ids=str,
)
def test_any_one_doubt_is_enough_and_starts_the_count_again(doubt):
    assert first_shown_s(at(s, **doubt) for s in range(100, 200)) is None
    assert first_shown_s(at(s, **doubt) if s == 108 else at(s) for s in range(100, 200)) == 119


def test_a_slow_descent_that_only_the_gps_shows_is_no_touchdown():
    assert first_shown_s(at(s, gps_alt_m=1000 - s / 4) for s in range(100, 200)) is None


@pytest.mark.parametrize(
    "times_s",
    [[100] * 50, [100, 101, 102] * 20, range(100, 200, 7), [100, 105, 110]],
    ids=["frozen", "replayed", "with gaps", "too few"],
)
def test_stale_telemetry_adds_no_time(times_s):
    assert first_shown_s(map(at, times_s)) is None
