"""Which row of a station's file counts, and whether it is believed."""

import asyncio
import math
import os
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from skymule.controller.sky.sources import OVERDUE_S, Fault, Repeats, Source
from skymule.controller.sky.station_file import StationFile
from skymule.controller.sky.wind_file import read_wind_file
from skymule.errors import InputError
from skymule.sitl.loops import VirtualLoop
from skymule.weather.series import Reading, Weather
from skymule.weather.units import UNSTATED

NOON_S = datetime.fromisoformat("2027-01-10T12:00+00:00").timestamp()


def row(age_min, wind, celsius=-3):
    return f"{datetime.fromtimestamp(NOON_S - age_min * 60, UTC):%Y-%m-%d %H:%M},{wind},{celsius}\n"


def with_a_source(script):
    async def main():
        return await script(Source("it", defaultdict(Repeats), OVERDUE_S))

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())


def judged(folder, rows):
    """The wind or the fault, and the temperature."""
    (path := folder / "station.csv").write_text("time,wind (m/s),temperature (C)\n" + "".join(rows))

    async def script(source):
        reading = source.believed_of(StationFile(path, "UTC", UNSTATED)(), NOON_S)
        return source.doubt.fault if source.doubt else reading.wind_mps, reading and reading.celsius

    return with_a_source(script)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("age_min", "verdict"),
    [(2, 18), (18, 18), (-8, 18), (25, Fault.OLD), (-20, Fault.AHEAD), (-420, Fault.AHEAD)],
)
def test_the_last_row_counts_only_if_it_is_of_the_present(tmp_path, age_min, verdict, newest_first):
    rows = [row(age_min + 10 * n, n % 3 if n else 18) for n in range(60)]
    rows[30] += "\0" * 300 + "\n"
    assert judged(tmp_path, rows if newest_first else rows[::-1])[0] == verdict


def test_rows_from_a_clock_that_has_been_set_back_do_not_count(tmp_path):
    ahead = [row(age, age % 7) for age in range(-300, -420, -10)]
    assert judged(tmp_path, [*ahead, row(10, 3), row(0, 4)]) == (4, -3)


@pytest.mark.parametrize(
    ("step_min", "rows", "wind", "verdict"),
    [
        (1, 120, 0, 0),
        (1, 200, 0, Fault.STUCK),
        (1, 200, 2.3, Fault.STUCK),
        (60, 3, 0, Fault.STUCK),
        (60, 5, 2.1, 2.1),
        (60, 6, 2.1, Fault.STUCK),
        (360, 1, 0, 0),
    ],
)
def test_a_wind_that_never_changes_is_unknown(tmp_path, step_min, rows, wind, verdict):
    lines = [row(n * step_min, wind if n < rows else 9 + n % 2, n % 5 - 3) for n in range(300)]
    assert judged(tmp_path, lines[::-1]) == (verdict, -3)


def test_nothing_counts_of_a_station_that_repeats_its_whole_row_though_with_gaps(tmp_path):
    lines = [row(10 * n, "NAN" if n in (5, 6, 7) else 0) for n in range(30)]
    assert judged(tmp_path, lines[::-1]) == (Fault.STUCK, None)


@pytest.mark.parametrize(
    ("offset_min", "faults"),
    [(0, {None}), (5, {None}), (-8, {None}), (60, {Fault.AHEAD}), (-60, {Fault.OLD})],
)
def test_an_hourly_station_with_a_wrong_clock_is_believed_at_no_time_of_the_hour(
    offset_min, faults
):
    async def script(source):
        found = []
        for minute in range(240):
            hour = minute // 60
            dated_s = NOON_S + hour * 3600 + offset_min * 60
            rows = Weather.of_one(Reading(hour, *[math.nan] * 5), dated_s, 3600)
            source.believed_of(rows, NOON_S + minute * 60)
            found.append(source.doubt and source.doubt.fault)
            await asyncio.sleep(60)
        return set(found[60:])

    assert with_a_source(script) == faults


def test_a_date_that_stands_still_makes_no_row_fresh():
    async def script(source):
        rows = Weather.of_one(Reading(2, *[math.nan] * 5), NOON_S, 60)
        assert source.believed_of(rows, NOON_S + 500)
        await asyncio.sleep(700)
        assert source.believed_of(rows, NOON_S + 500) is None

    with_a_source(script)


def test_a_wind_file_is_one_row_or_says_what_is_wrong(tmp_path):
    path = tmp_path / "wind"
    with pytest.raises(InputError, match="wind: cannot be read"):
        read_wind_file(path)
    path.write_text("calm")
    with pytest.raises(InputError, match="does not end with a number"):
        read_wind_file(path)
    path.write_text("wind 3,5\n")
    os.utime(path, (NOON_S, NOON_S))
    rows = read_wind_file(path)
    assert (rows.wind_mps.tolist(), rows.end_s.tolist()) == ([3.5], [NOON_S])
