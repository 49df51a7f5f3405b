"""Which folder holds a site's record, so that an order finds it from anywhere.

Each run leaves a signpost in the user's state folder, or as a service in the service's.
"""

import contextlib
import hashlib
import json
import os
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from skymule.database import FILE_NAME, fact, is_in_use
from skymule.files import write_whole

FLOWN_BY_FACT, REAL, SIMULATED = "flown by", "real", "simulated"
"""Of a record on real links. A user's own SITL is on those too."""
HEARD_FACT = "heard"
"""Is `SIMULATED` if its last run heard no other aircraft. It counts until one has flown."""
_SERVICE_STATE = Path("/var/lib/skymule")


class _Signpost(NamedTuple):
    written_ns: int
    name: str
    site: str
    folder: Path
    real_before: Path | None
    """The last other folder in which the site's real aircraft flew."""


def leave_signpost(site_file: Path, folder: Path, *, simulated: bool) -> None:
    """Raises `OperationError` or `InputError` where it cannot be written."""
    place, last = _places()[0], _last_signpost(site_file, simulated)
    for other in place.glob("*.json"):
        if _read(other) is None:
            with contextlib.suppress(OSError):
                other.unlink()
    content = {"format": 1, "site": str(site_file.resolve()), "folder": str(folder.resolve())}
    # The latest must come last, also where the clock has gone back.
    content["written_ns"] = max([time.time_ns(), *(each.written_ns + 1 for each in _signposts())])
    for earlier in (last.real_before, last.folder) if last and not simulated else ():
        if earlier and earlier != folder.resolve() and _flown_by(earlier) == REAL:
            content["real_before"] = str(earlier)
    for name in _names(site_file, simulated):
        write_whole(place / name, json.dumps(content))


def last_folder(site_file: Path, *, simulated: bool) -> Path | None:
    """Practice with a SITL takes the real site's orders only for as long as it runs."""
    if (last := _last_signpost(site_file, simulated)) is None:
        return None
    folder = last.real_before if last.real_before and _is_past_practice(last) else last.folder
    return None if other_site_in(folder, site_file) else folder


def practice_passed_over(site_file: Path) -> Path | None:
    """The folder of the site's last run, if that was a SITL's and `last_folder` is the real one."""
    last = _last_signpost(site_file, simulated=False)
    return last.folder if last and last.real_before and _is_past_practice(last) else None


def other_site_in(folder: Path, site_file: Path) -> Path | None:
    """The site file that last used this folder, if it is another one and still exists."""
    there = [each for each in _signposts() if each.folder == folder.resolve()]
    names = _names(site_file, simulated=False) | _names(site_file, simulated=True)
    if not there or (site := max(there).site) in {s.site for s in there if s.name in names}:
        return None
    return Path(site) if os.path.exists(site) else None  # noqa: PTH110


def running_sites() -> dict[Path, str]:
    """The folders in which a controller runs on real links, each with its site file."""
    real = (each for each in sorted(_signposts()) if not each.name.endswith("-sim.json"))
    return {each.folder: each.site for each in real if is_in_use(each.folder)}


def state_folder() -> Path:
    """This user's, or this service's."""
    return _places()[0].parent


def _is_past_practice(signpost: _Signpost) -> bool:
    return not is_in_use(signpost.folder) and _flown_by(signpost.folder) == SIMULATED


def _last_signpost(site_file: Path, simulated: bool) -> _Signpost | None:
    paths = (place / name for place in _places() for name in _names(site_file, simulated))
    return max(filter(None, map(_read, paths)), default=None)


def _signposts() -> Iterator[_Signpost]:
    for place in _places():
        with contextlib.suppress(OSError):  # it may be another user's
            yield from filter(None, map(_read, place.glob("*.json")))


def _places() -> list[Path]:
    """The first is the one to write to."""
    states = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    places = [states / "skymule", _SERVICE_STATE]
    if service := os.environ.get("STATE_DIRECTORY"):  # systemd sets it
        places.insert(0, Path(service.partition(":")[0]))
    return [place / "sites" for place in places]


def _names(site_file: Path, simulated: bool) -> set[str]:
    """It or its folder may be a link, which is pointed elsewhere while the controller runs."""
    paths = site_file.resolve(), site_file.parent.resolve() / site_file.name, site_file.absolute()
    digests = (hashlib.sha256(os.fsencode(path)).hexdigest()[:24] for path in paths)
    return {f"{digest}{'-sim' * simulated}.json" for digest in digests}


def _read(path: Path) -> _Signpost | None:
    """None if it is damaged, or leads to no record."""
    try:
        content = json.loads(path.read_bytes())
        site, folder = str(content["site"]), Path(content["folder"])
        written_ns = int(content.get("written_ns") or path.stat().st_mtime_ns)
        before = Path(content["real_before"]) if "real_before" in content else None
    except (OSError, ValueError, LookupError, TypeError):
        return None
    before = before if before and _holds_a_record(before) else None
    if not _holds_a_record(folder):
        if before is None:
            return None
        folder, before = before, None
    return _Signpost(written_ns, path.name, site, folder, before)


def _holds_a_record(folder: Path) -> bool:
    try:
        (folder / FILE_NAME).stat()
    except OSError as error:  # better to be told so on opening it than to use another folder
        return isinstance(error, PermissionError) or is_in_use(folder)
    return True


def _flown_by(folder: Path) -> str | None:
    """Sorties from before this was noted may have been real ones."""
    address = f"{(folder / FILE_NAME).as_uri()}?mode=ro"
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(address, uri=True)) as database,
    ):
        has_flown = database.execute("SELECT 1 FROM sorties").fetchone()
        return fact(database, FLOWN_BY_FACT) or (REAL if has_flown else fact(database, HEARD_FACT))
    return None
