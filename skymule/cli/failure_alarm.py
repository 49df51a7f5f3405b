"""Tells whoever gets the alarms of a controller that cannot start, or has had to stop.

systemd starts it again every few seconds, and its own disk may be the trouble. So what has been
told is noted as an empty file, in the first of several places that takes one.
"""

import contextlib
import hashlib
import os
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.error import HTTPError, URLError

from skymule.cli.printing import warn
from skymule.controller.alarms import FAILURES, alarm_json, is_refusal, senders
from skymule.controller.dispatch.fleet import DeclinedError
from skymule.controller.events import Event, Level
from skymule.controller.record.folders import state_folder
from skymule.errors import SkymuleError

TOLD_FOR_S = 24 * 3600.0
_FAILED_FOR_S = 60.0
_IN_MEMORY = Path("/dev/shm")
"""Unlike a service's private temporary folder, it outlasts a restart."""


class FailureAlarm:
    def __init__(self, site_file: Path, command: Sequence[str], webhook: str | None) -> None:
        self.site = site_file.stem
        """Until the site's name is known."""
        self._senders, self._has_started = senders(command, webhook), False
        self._prefix = f"skymule-told-{_digest(str(site_file.absolute()))}"

    def started(self) -> None:
        """The next start that fails is news again."""
        self._has_started = True
        for place in _places():
            with contextlib.suppress(OSError):
                for note in place.glob(f"{self._prefix}-start-*"):
                    note.unlink()

    @contextlib.contextmanager
    def on_failure(self) -> Iterator[None]:
        try:
            yield
        except DeclinedError:
            raise
        except Exception as error:
            self._tell(str(error) if isinstance(error, SkymuleError) else f"{error!r}.")
            raise

    def _tell(self, cause: str) -> None:
        kind, what = ("stop", "has stopped") if self._has_started else ("start", "cannot start")
        body = alarm_json(
            self.site, Event(time.time(), Level.ALARM, f"The controller {what}: {cause}")
        )
        # A cause may hold a time or an address that differs at each start.
        gist = _digest(re.sub(r"0x[0-9a-f]+|[0-9]", "", cause))
        for channel, send in self._senders.items():
            name = f"{self._prefix}-{kind}-{channel}-{gist}"
            if any(_is_recent(place / name) for place in _places()):
                continue
            try:
                send(body)
            except FAILURES as error:
                warn(f"The alarm {channel} failed: {error}.")
                if isinstance(error, HTTPError) or not isinstance(error, URLError):  # it got there
                    _note(name, TOLD_FOR_S if is_refusal(error) else _FAILED_FOR_S)
            else:
                _note(name, TOLD_FOR_S)


def _places() -> list[Path]:
    places = [state_folder(), *[_IN_MEMORY] * _IN_MEMORY.is_dir()]
    with contextlib.suppress(OSError):
        places.append(Path(tempfile.gettempdir()))
    return places


def _note(name: str, for_s: float) -> None:
    """Its date is when it runs out."""
    for place in _places():
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            (place / name).unlink(missing_ok=True)
            (place / name).touch(0o600, exist_ok=False)
            os.utime(place / name, (time.time() + for_s,) * 2)
            return


def _is_recent(note: Path) -> bool:
    """Another user's file must not silence an alarm."""
    try:
        found = note.lstat()
    except OSError:
        return False
    is_ours = os.name != "posix" or found.st_uid == os.geteuid()
    return is_ours and 0 < found.st_mtime - time.time() <= TOLD_FOR_S + 1


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
