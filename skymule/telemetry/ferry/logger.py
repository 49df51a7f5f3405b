"""What a sink reads from its logger: a growing file of data, and a file of sensor energies."""

import json
import math
from pathlib import Path

from skymule.decoding import read_text
from skymule.errors import InputError
from skymule.files import write_whole
from skymule.telemetry.ferry.spool import Spool

_AT_ONCE_BYTES = 256 * 1024
_FINGERPRINT_BYTES = 64


class Follower:
    """Copies a file into the spool as it grows, and never changes it.

    The logger may replace, empty or delete the file. The new one then carries on the stream.
    """

    def __init__(self, source: Path, spool: Spool, folder: Path, buffer_bytes: int) -> None:
        self._source, self._spool, self._buffer_bytes = source, spool, buffer_bytes
        self._state_file = folder / "source.json"
        self._state = {"inode": -1, "base": spool.end, "head": ""}
        """Byte n of the file is byte base + n of the stream, so no position needs keeping."""
        if self._state_file.exists():
            self._state |= json.loads(self._state_file.read_bytes())

    def collect(self) -> None:
        spool = self._spool
        try:
            status = self._source.stat()
        except FileNotFoundError:
            return
        with self._source.open("rb") as file:
            head = file.read(_FINGERPRINT_BYTES).hex()
            base = int(str(self._state["base"]))
            same = status.st_ino == self._state["inode"] and head.startswith(
                str(self._state["head"])
            )
            if not same or status.st_size < spool.end - base:
                base = spool.end
            if (state := {"inode": status.st_ino, "base": base, "head": head}) != self._state:
                write_whole(self._state_file, json.dumps(state))
                self._state = state
            file.seek(spool.end - base)
            while data := file.read(min(self._room_bytes(), _AT_ONCE_BYTES)):
                spool.append(data, durably=True)

    def _room_bytes(self) -> int:
        held = self._spool.end - self._spool.start
        return max(self._buffer_bytes - held, 0) if self._buffer_bytes else _AT_ONCE_BYTES


def read_energies_j(path: Path) -> list[float]:
    """The last line of the file: joules for each sensor, parted by spaces or semicolons."""
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    fields = lines[-1].replace(";", " ").split() if lines else []
    try:
        energies = [float(field) for field in fields]
    except ValueError:
        energies = []
    if not 1 <= len(energies) <= 255 or not all(0 <= joules < math.inf for joules in energies):
        raise InputError(f"{path}: its last line must be 1 to 255 energies, like 62.5 61 70.")
    return energies
