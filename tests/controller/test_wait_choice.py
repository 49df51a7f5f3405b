"""The rule by which an aircraft at a cluster waits, leaves or gives up."""

import pytest

from skymule.controller.flight.waiting.choice import (
    Battery,
    Choice,
    Objections,
    Wind,
    choose,
    wind_after,
)
from skymule.telemetry.briefing.contents import KnownWind
from skymule.telemetry.briefing.line import Word
from tests.sites import cluster, site

UAV = site([cluster("a", 0, 100)]).uavs[0]
FULL, SHORT, BARELY, ONLY_IN_A_CALM, EMPTY = (
    Battery(*[False] * n, *[True] * (4 - n)) for n in range(5)
)
CALM, FRESH, GALE, FELT = Wind(3, True), Wind(9, True), Wind(15, True), Wind(9, False)
NONE, BAN, NIGHT = Objections(), Objections(ban="paused"), Objections(delay="it is night")
RECALL = Objections(is_recalled=True)


@pytest.mark.parametrize(
    ("wind", "battery", "objections", "chosen"),
    [
        (CALM, FULL, NONE, Choice.LEAVE),
        (CALM, BARELY, NONE, Choice.LEAVE),
        (CALM, EMPTY, NONE, Choice.GIVE_UP),
        (CALM, FULL, NIGHT, Choice.WAIT),
        (CALM, SHORT, NIGHT, Choice.LEAVE),
        (CALM, BARELY, BAN, Choice.WAIT),
        (FRESH, FULL, NONE, Choice.WAIT),
        (FRESH, SHORT, NONE, Choice.LEAVE),
        (FRESH, BARELY, NONE, Choice.WAIT),
        (FELT, FULL, NONE, Choice.LEAVE),
        (GALE, SHORT, NONE, Choice.WAIT),
        (GALE, FULL, RECALL, Choice.LEAVE),
        (GALE, ONLY_IN_A_CALM, RECALL, Choice.WAIT),
    ],
)
def test_the_battery_decides_how_much_weather_is_waited_out(wind, battery, objections, chosen):
    assert choose(UAV, wind, 6.2, battery, objections, has_position=True)[0] is chosen
    blind, _ = choose(UAV, wind, 6.2, battery, objections, has_position=False)
    assert blind is (Choice.GIVE_UP if battery == EMPTY else Choice.WAIT)


def test_a_wind_that_is_no_longer_reported_is_taken_to_halve_in_three_hours():
    known = KnownWind(speed_mps=16, from_deg=None, uptime_s=0, by_station=True)
    assert wind_after(known, 600) == Wind(16, True)
    assert wind_after(known, 600 + 3 * 3600) == Wind(8, False)


@pytest.mark.parametrize("word", [Word(7.5, 270, True), Word(None, None, False), Word(0, 0, False)])
def test_the_controllers_word_reaches_the_payload_and_an_older_one_has_none(word):
    assert Word.unpacked(word.packed()) == word
    assert Word.unpacked(b"") is None
