"""The wind, from a file in which the operator's weather station keeps one number up to date."""

import math
from pathlib import Path

from skymule.decoding import read_text
from skymule.errors import InputError
from skymule.weather.series import Reading, Weather

REWRITTEN_EVERY_S = 300.0


def read_wind_file(path: Path) -> Weather:
    """One row, dated when the file was written. Raises `InputError` if there is no wind in it."""
    try:
        written_s = path.stat().st_mtime
        speed_mps = abs(float(read_text(path).split()[-1].replace(",", ".")))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    except (ValueError, IndexError):
        raise InputError(f"{path}: does not end with a number.") from None
    return Weather.of_one(Reading(speed_mps, *[math.nan] * 5), written_s, REWRITTEN_EVERY_S)
