"""The flying hours, and the samples of a forecast."""

import numpy as np
import pytest

from skymule.dispatch.flyable_odds import flyable_odds
from skymule.dispatch.flying_hours import HORIZON_S, FlyingHours
from skymule.dispatch.weather_samples import WeatherSamples
from skymule.site.model import Flight
from skymule.weather.series import DAY_S, HOUR_S
from tests.dispatch.situations import MIDNIGHT_S, NOON_S, weather


def flight(hours="08:00-16:00"):
    return Flight(hours=hours, timezone="UTC", wind_limit_mps=6, wind_mps=6)


def waits_h(forecast, flying_h, hours="08:00-16:00", now_s=NOON_S + 900):
    samples = WeatherSamples(flight(hours), 9, forecast, NOON_S)
    return samples.waits_s(now_s, np.array(flying_h) * HOUR_S) / HOUR_S


@pytest.mark.parametrize(
    ("hours", "flying_h", "expected_h"),
    [
        ("08:00-16:00", [1, 5], [1, 21]),
        ("07:30-12:45", [0.25, 1], [0.25, 19.75]),
        ("22:00-02:00", [1, 5], [10.75, 34.75]),
        (None, [1, 5], [1, 5]),
    ],
)
def test_in_fine_weather_most_samples_wait_only_for_the_flying_hours(hours, flying_h, expected_h):
    waits = waits_h(weather(8), flying_h, hours)
    assert waits.min(axis=0) == pytest.approx(expected_h)
    assert np.median(waits, axis=0) == pytest.approx(expected_h)
    flying_s = FlyingHours(flight(hours), NOON_S + 900).flying_s(np.array(expected_h) * HOUR_S)
    assert flying_s / HOUR_S == pytest.approx(flying_h)


def test_a_storm_is_waited_out():
    waits = waits_h(weather(12, storms=[(1, 4)]), [6])
    assert 3.5 * 24 < np.quantile(waits, 0.05) <= np.median(waits) < 4 * 24


def test_in_doubtful_weather_some_samples_have_spells_that_unrelated_hours_would_never_give():
    doubtful = weather(16)
    doubtful.wind_mps[:] = 6
    waits = waits_h(doubtful, [4])
    assert np.median(waits) < 48 < 96 < waits.max()


def test_every_wait_ends_though_nothing_is_ever_flyable():
    waits = waits_h(weather(40, storms=[(0, 40)]), [1, 1e9], now_s=NOON_S + 5 * HOUR_S)
    assert HORIZON_S - DAY_S < np.median(waits) * HOUR_S <= waits.max() * HOUR_S <= 2 * HORIZON_S


def test_a_forecast_is_believed_less_further_ahead_and_a_gap_is_not_counted_on():
    def odds(forecast):
        return flyable_odds(forecast, flight(), 9, MIDNIGHT_S, NOON_S + DAY_S * np.array([0, 6]))

    (fine, later_fine), (storm, later_storm) = odds(weather(8)), odds(weather(8, [(0, 8)]))
    gap, _ = odds(weather(8, gaps=[(0.25, 1)]))
    assert storm < later_storm < gap < 0.5 < later_fine < fine < 1
