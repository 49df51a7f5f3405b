"""Stations and clocks that are wrong, through the whole controller."""

import asyncio
import math
import os
import time
from dataclasses import replace

import pytest

from skymule.controller.events import Level
from skymule.controller.host_clock import WRONG_CLOCK
from skymule.controller.sky.sources import Fault
from skymule.mavlink.codec import mav
from skymule.sitl.recorded_weather import RecordedWeather
from skymule.weather.series import HOUR_S, Reading, Weather
from tests.controller.test_forever import FULL, MIDNIGHT_S, for_hours, serving, weather
from tests.flying import until
from tests.sites import cluster, low_site, uav

LIMIT = {"wind_limit_mps": 6, "wind_mps": 6}
DUE = cluster("a", 0, 100, residual_j=20, data_kb=0)


class Site:
    """Its station and its computer's clock can be spoilt. Nothing is due until it is sent for."""

    def __init__(self, folder, uavs=None, settings=None, **flight):
        breeze = RecordedWeather(weather(wind_mps=lambda h: 2 + 0 * h), MIDNIGHT_S)
        built = low_site([FULL], uavs or [uav()], **flight)
        self.flown = flown = serving(built, folder, settings, weather=breeze)
        flown.world = replace(flown.world, station=self._rows, clock=self._clock, forecast=None)
        self.mend()

    def mend(self):
        self.station_ahead_s = self.host_ahead_s = 0
        self.stuck_mps = self.stopped_s = None

    def _clock(self):
        return self.flown.sim.clock() + self.host_ahead_s

    def _rows(self):
        unix_s = self.stopped_s or self.flown.sim.clock()
        wind_mps = 2 + math.sin(unix_s) if self.stuck_mps is None else self.stuck_mps
        reading = Reading(wind_mps, math.nan, 0, 0, math.cos(unix_s), 0)
        return Weather.of_one(reading, unix_s + self.station_ahead_s, 60)

    async def is_held_until_mended(self, topic, mend=None):
        """Also through a restart. Returns the one alarm."""
        flown = self.flown
        flown.give("send", cluster="a")
        await asyncio.sleep(600)
        await flown.restart()
        await asyncio.sleep(900)
        assert (flown.launches, list(flown.controller.record.standing.alarms)) == ([], [topic])
        assert topic in flown.controller.airfield.holds
        (mend or self.mend)()
        await until(lambda: flown.launches, 900)
        assert (flown.controller.airfield.holds, flown.controller.record.standing.alarms) == (
            {},
            {},
        )


@pytest.mark.parametrize(
    ("spoilt", "after_s", "topic", "words"),
    [
        ({"station_ahead_s": 7 * HOUR_S}, 1000, Fault.AHEAD, "station is 7 hours ahead"),
        ({"station_ahead_s": -7 * HOUR_S}, 1000, Fault.OLD, "station is 7 hours behind"),
        ({"stopped_s": MIDNIGHT_S + 60}, 1800, Fault.OLD, "station has stopped"),
        ({"stuck_mps": 0}, 3.4 * HOUR_S, Fault.STUCK, "exactly 0 m/s for 3 hours"),
        ({"stuck_mps": 2.3}, 3.4 * HOUR_S, Fault.STUCK, "may be iced"),
        ({"host_ahead_s": 12 * HOUR_S}, 0, WRONG_CLOCK, "12 hours ahead of the GPS time of uav1"),
        ({"host_ahead_s": -1800}, 0, WRONG_CLOCK, "30 minutes behind the GPS time"),
    ],
)
def test_it_holds_with_one_alarm_until_the_cause_is_gone(tmp_path, spoilt, after_s, topic, words):
    site = Site(tmp_path, **LIMIT)

    async def script():
        await asyncio.sleep(60)
        vars(site).update(spoilt)
        await asyncio.sleep(after_s)
        await site.is_held_until_mended(topic)

    assert [words in each or each for each in site.flown.fly(script).alarms] == [True]


@pytest.mark.parametrize(
    ("spoilt", "flight"),
    [
        ({"stuck_mps": 0}, LIMIT),
        ({"station_ahead_s": 240, "host_ahead_s": -240}, LIMIT),
        ({"station_ahead_s": -240, "host_ahead_s": 240}, LIMIT),
        ({"station_ahead_s": 7 * HOUR_S}, {}),
    ],
)
def test_a_calm_a_few_minutes_and_a_station_that_no_limit_needs_hold_nothing(
    tmp_path, spoilt, flight
):
    site = Site(tmp_path, **flight)
    vars(site).update(spoilt)

    async def script():
        await asyncio.sleep(2 * HOUR_S)
        site.flown.give("send", cluster="a")
        await until(lambda: site.flown.launches, 900)

    assert site.flown.fly(script).alarms == []


def test_wind_messages_that_never_change_hold_launches(tmp_path):
    site, speed = Site(tmp_path, **LIMIT), [1.5]
    flown = site.flown
    flown.world = replace(flown.world, station=None)

    async def sensor():
        while True:
            if flown.controller:
                message = mav.MAVLink_wind_message(90, speed[0], 0)
                message.pack(mav.MAVLink(None, 77, 1))
                flown.controller.airfield.overhear(message)
            await asyncio.sleep(2)

    async def script():
        sending = asyncio.create_task(sensor())
        await asyncio.sleep(3.4 * HOUR_S)
        await site.is_held_until_mended(Fault.STUCK, lambda: speed.insert(0, 1.6))
        sending.cancel()

    (alarm,) = flown.fly(script).alarms
    assert "system id 77 has given a wind of exactly 1.5 m/s" in alarm


@pytest.mark.parametrize(
    ("age_s", "words"), [(0, None), (HOUR_S, "60 minutes old"), (-7 * HOUR_S, "7 hours ahead")]
)
def test_a_wind_file_counts_only_if_it_was_just_written(tmp_path, age_s, words):
    (path := tmp_path / "wind").write_text("2")
    os.utime(path, (time.time() - age_s,) * 2)
    flown = Site(tmp_path, settings={"wind_file": path}, **LIMIT).flown
    flown.world, flown.leaps = replace(flown.world, station=None), False
    flown.give("send", cluster="a")
    for_hours(flown, 0.05)
    assert [words in each for each in flown.alarms] == [True] * bool(words)
    assert bool(flown.launches) != bool(words)


def test_the_simulated_anemometer_is_alive_in_a_steady_wind(tmp_path):
    assert for_hours(serving(low_site([FULL], wind_limit_mps=6), tmp_path), 4).alarms == []


@pytest.mark.parametrize(("wrong", "flies"), [(["uav1"], True), (["uav1", "uav2"], False)])
def test_one_aircraft_with_a_wrong_time_does_not_stop_the_site(tmp_path, wrong, flies):
    flown = serving(low_site([DUE], [uav(1, -60), uav(2, 60)]), tmp_path)
    for name in wrong:
        flown.field.day.hardware[name].gps_time_error_s = 12 * HOUR_S
    for_hours(flown, 0.1)
    warnings = [event.text for event in flown.events if event.level is Level.WARNING]
    assert (bool(flown.launches), len(flown.alarms)) == (flies, int(not flies))
    assert any("uav1 has a GPS time that is 12 hours off" in each for each in warnings) == flies


def test_a_time_without_a_fix_says_nothing_of_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.sitl.copter.autopilot.GPS_FIX_AFTER_S", 120)
    stale = property(lambda pilot: MIDNIGHT_S + (pilot.body.time_s if pilot.has_fix else -1e6))
    monkeypatch.setattr("skymule.sitl.copter.autopilot.Autopilot.gps_time_s", stale)
    flown = serving(low_site([FULL]), tmp_path)
    assert for_hours(flown, 0.05).alarms == []


def test_a_restart_that_hears_no_aircraft_keeps_the_hold(tmp_path):
    site = Site(tmp_path)
    flown, site.host_ahead_s = site.flown, HOUR_S

    async def script():
        await until(lambda: flown.alarms)
        await flown.restart()
        flown.sim.antennas["uav1"].on_bytes = lambda data, peer: None
        flown.sim.copters["uav1"].reboot()
        await asyncio.sleep(60)
        assert "awaits a GPS time" in flown.controller.airfield.holds[WRONG_CLOCK]

    flown.fly(script)


@pytest.mark.parametrize(("ahead_s", "is_held"), [(0, False), (12 * HOUR_S, True)])
def test_a_simulator_may_gain_as_much_as_it_has_run(tmp_path, binary, ahead_s, is_held):
    """The host's date keeps real time, as beside a user's own SITL at a speed-up."""
    flown = serving(low_site([FULL]), tmp_path, binary=binary, epoch_s=time.time())
    flown.world = replace(
        flown.world, clock=lambda: time.time() - ahead_s, has_gps_time=True, simulated=False
    )
    flown.leaps = False

    async def script():
        await asyncio.sleep(800)
        assert flown.aircraft().vehicle.gps_times[-1].unix_s > time.time() + 600

    assert ["12 hours behind" in each for each in flown.fly(script).alarms] == [True] * is_held
