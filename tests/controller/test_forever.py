"""Service without end, through the whole controller. Idle time is leapt over."""

import asyncio
import json
import os
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from skymule.controller.events import Level
from skymule.controller.flight.pad_commands import run_pad_command
from skymule.controller.phase import Outcome
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import Mode
from skymule.sitl.recorded_weather import RecordedWeather
from skymule.telemetry.ferry.sink import Sink
from skymule.telemetry.log_files import log_files
from skymule.telemetry.reports import cluster_key
from skymule.weather.series import DAY_S, HOUR_S, Weather
from tests.flying import Flying, until
from tests.ports import read_until, running, skymule
from tests.sites import cluster, low_site, uav, write_site

REPORTS = "udpin:127.0.0.1:14600"
MIDNIGHT_S = datetime.fromisoformat("2027-01-10T00:00+00:00").timestamp()
FULL = cluster("a", 0, 100, residual_j=70, data_kb=0)


def serving(built, folder, settings=None, **keys):
    keys.setdefault("epoch_s", MIDNIGHT_S)
    flown = Flying(built, folder, settings={"forever": True, **(settings or {})}, **keys)
    flown.leaps = True
    return flown


def for_hours(flown, hours):
    return flown.fly(lambda: asyncio.sleep(hours * HOUR_S), limit_s=None)


def flat_hours(flown):
    return flown.field.flat_cluster_hours(flown.sim.loop.time())


def weather(**hourly):
    start_s = MIDNIGHT_S + np.arange(-24 * 8, 24 * 20) * HOUR_S
    hours = (start_s - MIDNIGHT_S) / HOUR_S
    known = {"wind_mps": lambda h: 0 * h, "rain_mm_per_h": lambda h: 0 * h} | hourly
    values = {name: of(hours).astype(float) for name, of in known.items()}
    return Weather.of(start_s, start_s + HOUR_S, **{"celsius": 0 * hours} | values)


def test_a_cluster_whose_reports_come_only_by_aircraft_does_not_go_flat(tmp_path):
    built = low_site([cluster("a", 0, 100, residual_j=30, drain_w=0.003)])
    flown = for_hours(serving(built, tmp_path, ferry=True), 9)
    assert (flat_hours(flown), flown.alarms) == (0, [])
    assert 2 <= len(flown.launches) <= 5


def test_a_cluster_out_of_reach_is_one_alarm_at_the_start_and_the_rest_are_served(tmp_path):
    far = cluster("far", 0, 40_000, residual_j=70, data_kb=0, drain_w=0.001)
    flown = serving(low_site([far, cluster("a", 0, 100, residual_j=10)]), tmp_path)

    async def script():
        await asyncio.sleep(2 * HOUR_S)
        await flown.restart()
        await asyncio.sleep(HOUR_S)

    (alarm,) = flown.fly(script).alarms
    assert ("far cannot be served: out of range" in alarm, "a" in flown.charged) == (True, True)


def test_it_backs_off_from_a_cluster_that_takes_no_charge(tmp_path):
    built = low_site([cluster("a", 0, 100, residual_j=20)], reports_link=REPORTS)
    flown = serving(built, tmp_path, ferry=True)
    flown.field.clusters[0].accepts_charge = False
    alarm, call = for_hours(flown, 6).alarms
    assert ("did not charge" in alarm, len(flown.launches)) == (True, 2)
    assert call.startswith("Somebody must go there")


def test_a_cluster_is_admitted_while_another_aircraft_is_out(tmp_path):
    slow = cluster("slow", -300, 0, capacity_j=900, residual_j=10)
    soon = cluster("soon", 300, 0, capacity_j=7000, residual_j=3503, drain_w=0.01)
    flown = serving(
        low_site([slow, soon], [uav(1, -60), uav(2, 60)]), tmp_path, {"one_per_trip": True}
    )
    flown.fly(lambda: until(lambda: len(flown.launches) == 2, 900))
    assert flown.endings == []


@pytest.mark.parametrize("with_forecast", [True, False])
def test_with_a_forecast_it_tops_up_before_a_storm(tmp_path, with_forecast):
    truth = weather(wind_mps=lambda h: 15 * ((h > 5) & (h < 70)))
    lasting = cluster("a", 0, 100, residual_j=56, drain_w=70 / (3 * DAY_S))
    built = low_site([lasting], wind_limit_mps=6, wind_mps=6)
    flown = serving(built, tmp_path, weather=RecordedWeather(truth, MIDNIGHT_S))
    flown.world = replace(flown.world, forecast=(lambda: truth) if with_forecast else None)
    assert bool(for_hours(flown, 7).launches) == with_forecast


def test_a_forecast_that_fails_is_one_alarm_and_the_threshold_counts(tmp_path):
    def fails():
        raise OperationError("No forecast: its server is down.")

    flown = serving(low_site([cluster("a", 0, 100, residual_j=30)]), tmp_path)
    flown.world = replace(flown.world, forecast=fails)
    (alarm,) = for_hours(flown, 3).alarms
    assert "(its server is down). Until there is, clusters are served when" in alarm
    assert flown.charged == {"a"}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"rain_mm_per_h": lambda h: 1.0 * (h < 2)}, "rain or snow is over"),
        ({"celsius": lambda h: -20 * (h < 2)}, "colder than -10"),
        ({"rain_mm_per_h": lambda h: np.where(h < 2, np.nan, 0)}, "the rain is not known"),
    ],
)
def test_rain_cold_and_a_silent_gauge_hold_launches_and_it_says_why(tmp_path, bad, words):
    built = low_site([cluster("a", 0, 100, residual_j=30)], rain_limit_mm_per_h=0.1, coldest_c=-10)
    flown = serving(built, tmp_path, weather=RecordedWeather(weather(**bad), MIDNIGHT_S))

    async def script():
        await asyncio.sleep(HOUR_S)
        assert words in flown.status()["aircraft"][0]["detail"]
        assert len(flown.alarms) == ("not known" in words)
        await until(lambda: flown.launches, 2 * HOUR_S)

    assert 2 * HOUR_S < flown.fly(script).launches[0].unix_s - MIDNIGHT_S < 2.2 * HOUR_S


def test_a_signed_sink_that_was_reflashed_is_an_alarm_with_the_remedy(tmp_path):
    key = bytes(range(32))
    flown = serving(
        low_site([FULL], reports_link=REPORTS), tmp_path, {"report_key": key}, ferry=True
    )
    old = flown.sim.ferry.sinks["a"]
    for _ in range(5):
        old._count_a_boot()

    async def script():
        await asyncio.sleep(1000)
        old.report, number = lambda: None, old.stream.cluster
        link = old._port.channel.link
        new = Sink(number, tmp_path / "card", link, lambda: [3.0] * 3, 0, cluster_key(key, number))
        reporting = asyncio.create_task(new.run(300))
        await asyncio.sleep(2400)
        reporting.cancel()

    (alarm,) = flown.fly(script).alarms
    assert "Set its count above 6" in alarm


def test_a_clock_that_ran_ahead_freezes_no_cluster(tmp_path):
    built = low_site([FULL | {"drain_w": 0.004}], reports_link=REPORTS)
    flown = serving(built, tmp_path, ferry=True)

    async def script():
        flown.give("hold")
        flown.sim._epoch_s += DAY_S
        await asyncio.sleep(900)
        flown.sim._epoch_s -= DAY_S
        flown.give("resume")
        await asyncio.sleep(5.5 * HOUR_S)

    assert (flat_hours(flown.fly(script)), bool(flown.launches)) == (0, True)


def test_a_day_ends_with_one_summary(tmp_path):
    noon_s = MIDNIGHT_S + 12 * HOUR_S
    flown = serving(low_site([FULL | {"drain_w": 1e-5}]), tmp_path, epoch_s=noon_s)

    async def script():
        await asyncio.sleep(7 * HOUR_S)
        await flown.restart()
        await asyncio.sleep(HOUR_S)

    (summary,) = [e for e in flown.fly(script, limit_s=None).events if e.level is Level.SUMMARY]
    assert "0 sorties and 0 visits. 1 of 1 aircraft are fit" in summary.text
    assert (flown.alarms, 18 <= (summary.unix_s - MIDNIGHT_S) / HOUR_S < 18.2) == ([], True)


def test_an_aircraft_that_is_parked_for_half_an_hour_logs_under_2_mb_a_day(tmp_path):
    flown, sizes = Flying(low_site([FULL]), tmp_path, ferry=True, settings={"forever": True}), []

    async def script():
        for wait_s in (400, 1500):
            await asyncio.sleep(wait_s)
            sizes.append((tmp_path / "fleet.tlog").stat().st_size)

    flown.fly(script)
    assert 0 < (sizes[1] - sizes[0]) * DAY_S / 1500 < 1e6


def test_logs_rotate_and_are_replayed_as_one(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.controller.flight_log.ROTATE_AT_BYTES", 60_000)
    built = low_site([cluster("a", 0, 100), cluster("b", 0, -100)])
    flown = Flying(built, tmp_path, settings={"one_per_trip": True}).fly()
    told = json.loads(skymule("replay", tmp_path, "--json").stdout)
    assert len(log_files(tmp_path)) > 1
    assert [sortie["outcome"] for sortie in told["sorties"]] == ["completed"] * 2
    (aircraft,) = flown.status()["aircraft"]
    assert aircraft["hours"] == pytest.approx(
        sum(e.duration_s for e in flown.endings) / 3600, abs=0.01
    )
    assert aircraft["cycles"] == pytest.approx(
        sum(e.used_wh for e in flown.endings) / 266, abs=0.01
    )


def test_what_a_clock_that_ran_ahead_has_dated_starves_no_cluster(tmp_path):
    built = low_site([cluster("a", 0, 100, residual_j=30, drain_w=0.004)])
    flown = serving(built, tmp_path, epoch_s=MIDNIGHT_S + DAY_S)

    async def script():
        await until(lambda: flown.endings, every_s=5)
        flown.sim._epoch_s -= DAY_S
        await flown.restart()
        await asyncio.sleep(5.5 * HOUR_S)

    assert flat_hours(flown.fly(script)) == 0


def test_a_site_that_cannot_be_planned_is_an_alarm_and_ends_no_supervision(tmp_path, monkeypatch):
    def refuses(*_, **__):
        raise OperationError("a pad lies in a zone.")

    flown = serving(low_site([cluster("a", 0, 100, residual_j=30)]), tmp_path)

    async def script():
        await until(flown.is_airborne)
        monkeypatch.setattr("skymule.controller.dispatch.forever.Dispatcher", refuses)
        await flown.restart()
        await until(lambda: flown.endings, 900)

    assert flown.fly(script).alarms == ["Nothing more can be launched: a pad lies in a zone."]


@pytest.mark.parametrize("ending", ["days", "Ctrl-C"])
def test_a_simulation_without_end_ends_with_a_summary_and_a_report(tmp_path, ending):
    site_file = write_site(tmp_path / "site.toml", low_site([cluster("a", 0, 100, residual_j=30)]))
    run = "run", site_file, "--sim", "--forever", "-o", tmp_path / "run"
    with running(*run, *["--days", 0.05] * (ending == "days")) as process:
        read_until(process, "is home after")
        if ending == "Ctrl-C":
            process.terminate()
        assert "Clusters were flat for 0.0 hours" in process.stdout.read()
        assert process.wait() == (0 if ending == "days" else 130)
    assert (tmp_path / "run/report.html").exists()


def gathering(**keys):
    return FULL | {"buffer_kb": 12, "data_kb_per_h": 3, "drain_w": 1e-6} | keys


@pytest.mark.parametrize("reports_link", [REPORTS, None])
def test_a_buffer_that_is_freed_a_visit_late_loses_nothing(tmp_path, reports_link):
    built = low_site([gathering()], reports_link=reports_link, launch_below=0.3)
    flown = for_hours(serving(built, tmp_path, ferry=True), 5)
    assert (tmp_path / "sim/a.bin").stat().st_size == pytest.approx(5 * 3000, abs=1100)
    first, second = flown.launches
    assert (flown.alarms, second.unix_s - first.unix_s > HOUR_S / 2) == ([], True)


def test_it_backs_off_from_a_buffer_that_no_visit_empties(tmp_path):
    built = low_site([gathering(data_kb=12)], reports_link=REPORTS)
    flown = serving(built, tmp_path, ferry=True)
    flown.sim.ferry.restart_payload = lambda name: None
    for_hours(flown, 6)
    assert len(flown.launches) == 3
    assert ["visits free none of its buffer" in text for text in flown.alarms[-1:]] == [True]
    assert len(flown.alarms) <= 2


def test_a_restart_makes_no_forecast_fresh_and_forgets_no_silent_cluster(tmp_path):
    flown, truth = serving(low_site([FULL]), tmp_path), weather()
    flown.world = replace(flown.world, forecast=lambda: truth)

    async def script():
        await asyncio.sleep(100)
        await flown.kill()
        flown.sim._epoch_s += DAY_S + 100
        flown.start()
        await asyncio.sleep(100)

    stale, mute = flown.fly(script).alarms
    assert ("no fresh forecast" in stale, "no known drain" in mute) == (True, True)


def test_a_gust_holds_launches_across_a_restart(tmp_path):
    built = low_site([cluster("a", 0, 100, residual_j=30)], wind_limit_mps=6, wind_mps=6)
    flown = serving(built, tmp_path)
    flown.field.day.air.wind, flown.leaps = (9, 0), False  # a leap would skip its minute of wind

    async def script():
        await asyncio.sleep(60)
        flown.field.day.air.wind = 2, 0
        await flown.restart(20)
        await until(lambda: flown.launches)

    assert 640 < flown.fly(script).launches[0].unix_s - MIDNIGHT_S < 1000


def test_a_pad_command_that_hangs_is_ended_with_its_children(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.controller.flight.pad_commands.LONGEST_S", 0.2)
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as held_by_the_child:
        with pytest.raises(OperationError, match="sh did not end within"):
            run_pad_command(["sh", "-c", f"sleep 300 > {pipe} & wait"], "uav1")
        os.set_blocking(held_by_the_child.fileno(), True)
        assert held_by_the_child.read() == b""


def test_work_in_the_background_that_fails_is_one_alarm_and_is_tried_again(tmp_path):
    def breaks():
        calls.append(1)
        return 1 / 0

    flown, calls = serving(low_site([FULL]), tmp_path), []
    flown.world = replace(flown.world, forecast=breaks)
    (alarm,) = for_hours(flown, 0.5).alarms
    assert ("failed at reading the forecast" in alarm, len(calls) > 3) == (True, True)


def test_a_cluster_that_reports_flat_or_falls_silent_is_named(tmp_path):
    built = low_site([FULL | {"residual_j": 1, "drain_w": 0.001}], reports_link=REPORTS)
    flown = serving(built, tmp_path, ferry=True)
    flown.give("hold")

    async def script():
        await asyncio.sleep(HOUR_S)
        assert len(flown.alarms) == 1
        flown.sim.ferry.sinks["a"].report = lambda: None
        await asyncio.sleep(3 * HOUR_S)

    flat, silent = flown.fly(script).alarms
    assert ("flat" in flat, "has not reported for" in silent) == (True, True)


def test_a_cluster_that_is_sent_for_is_tried_although_its_sorties_have_failed(tmp_path):
    flown = serving(low_site([cluster("a", 0, 100, residual_j=30)]), tmp_path)

    async def script():
        for count in (1, 2, 3):
            await until(flown.is_airborne)
            flown.order(mav.MAV_CMD_DO_SET_MODE, 1, Mode.AUTO_RTL)
            await until(lambda count=count: len(flown.endings) == count)
        await until(lambda: "3 sorties in a row" in " ".join(flown.alarms), 600)
        flown.give("send", cluster="a")
        await until(lambda: flown.charged, 900)

    assert len(flown.fly(script).launches) == 4


def test_a_stay_longer_than_the_flying_hours_is_given_in_parts(tmp_path):
    long = cluster("a", 0, 100, sensors=1, capacity_j=3000, residual_j=100)
    flown = for_hours(serving(low_site([long], hours="00:00-00:20"), tmp_path), 0.4)
    assert (flown.outcomes, flown.alarms) == ([Outcome.COMPLETED], [])
    assert 600 < flown.field.clusters[0].received_j < 1200 * 1.2


@pytest.mark.arducopter
def test_arducopter_serves_a_cluster_again_and_again_across_a_restart(tmp_path, arducopter):
    built = low_site([cluster("a", 0, 100, residual_j=30, drain_w=0.03, data_kb_per_h=20)])
    flown = serving(built, tmp_path, binary=arducopter, ferry=True)

    async def script():
        await until(flown.is_charging)
        await flown.restart(20)
        await until(lambda: len(flown.endings) == 2)

    assert (flown.fly(script).outcomes, flown.alarms) == ([Outcome.COMPLETED] * 2, [])
    at_home = (tmp_path / "data/a.bin").read_bytes()
    assert len(at_home) > 4000
    assert (tmp_path / "sim/a.bin").read_bytes().startswith(at_home)


@pytest.mark.parametrize(("minutes", "launches"), [(5, 1), (57, 0)])
def test_a_late_approval_launches_only_what_the_forecast_still_allows(tmp_path, minutes, launches):
    truth = weather(wind_mps=lambda hour: 2 + 16 * ((hour >= 1) & (hour < 70)))
    far = cluster("a", 0, 2500, residual_j=20, drain_w=0.0001)
    built = low_site([far], wind_limit_mps=6, wind_mps=3)
    flown = serving(built, tmp_path, weather=RecordedWeather(truth, MIDNIGHT_S))
    flown.world = replace(flown.world, forecast=lambda: truth)
    flown.leaps, flown.approves_after_s = False, minutes * 60
    flown.fly(lambda: asyncio.sleep(minutes * 60 + 150))
    assert (len(flown.asked_about), len(flown.launches)) == (1, launches)
