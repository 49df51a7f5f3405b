"""The latest weather, from the file that a station's logger keeps adding to."""

import codecs
import math
import os
from pathlib import Path

from skymule.errors import InputError
from skymule.weather.reader import MAX_WEATHER_BYTES, parse_weather
from skymule.weather.series import Weather
from skymule.weather.units import Units

_END_BYTES = 2**19


class StationFile:
    """Calling it gives the rows up to the one written last.

    It raises `InputError` if the file cannot be read.
    """

    def __init__(self, path: Path, timezone: str, units: Units) -> None:
        self._path, self._timezone, self._units = path, timezone, units
        self._read: tuple[object, Weather | None] | None = None

    def __call__(self) -> Weather | None:
        try:
            found = self._path.stat()
            stamp = found.st_mtime_ns, found.st_size
            if self._read is None or self._read[0] != stamp:
                weather = parse_weather(self._ends(), self._timezone, self._units)
                rows = weather.between(-math.inf, weather.last_written_s)
                self._read = stamp, rows if len(rows.end_s) else None
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}.") from error
        except ValueError as error:
            raise InputError(f"{self._path}: {error}.") from error
        return self._read[1]

    def _ends(self) -> bytes:
        """Of a long file, the headings with the first rows, and the last rows."""
        with self._path.open("rb") as file:
            data = file.read(2 * _END_BYTES)
            if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b"{")):
                return data + file.read(MAX_WEATHER_BYTES)
            if (size := file.seek(0, os.SEEK_END)) > len(data):
                file.seek(size - _END_BYTES)
                data = (
                    data[: data.rfind(b"\n", 0, _END_BYTES) + 1] + file.read().partition(b"\n")[2]
                )
        # A power cut leaves a run of zeros, and the rows on either side of it in part.
        return b"\n".join(line for line in data.split(b"\n") if b"\0" not in line)
