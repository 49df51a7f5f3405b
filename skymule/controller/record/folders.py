"""Which folder holds a site's record, so that an order finds it from anywhere.

Each run leaves a signpost in the user's state folder, or as a service in the service's.
"""

import contextlib
import hashlib
import json
import os
from pathlib import Path

from skymule.database import FILE_NAME, is_in_use
from skymule.files import write_whole

_SERVICE_STATE = Path("/var/lib/skymule")


def leave_signpost(site_file: Path, folder: Path, *, simulated: bool) -> None:
    """Raises `OperationError` or `InputError` where it cannot be written."""
    place = _places()[0]
    for other in place.glob("*.json"):
        if _folder_at(other) is None:
            with contextlib.suppress(OSError):
                other.unlink()
    content = {"format": 1, "site": str(site_file.resolve()), "folder": str(folder.resolve())}
    for name in _names(site_file, simulated):
        write_whole(place / name, json.dumps(content))


def last_folder(site_file: Path, *, simulated: bool) -> Path | None:
    found = []
    for signpost in (p / name for p in _places() for name in _names(site_file, simulated)):
        with contextlib.suppress(OSError):
            if folder := _folder_at(signpost):
                found.append((signpost.stat().st_mtime_ns, folder))
    return max(found)[1] if found else None


def running_sites() -> dict[Path, str]:
    """The folders in which a controller runs on real links, each with its site file."""
    found = {}
    for place in _places():
        with contextlib.suppress(OSError, ValueError, LookupError):  # it may be another user's
            for signpost in place.glob("*.json"):
                folder = None if signpost.stem.endswith("-sim") else _folder_at(signpost)
                if folder and is_in_use(folder):
                    found[folder] = str(json.loads(signpost.read_bytes())["site"])
    return found


def _places() -> list[Path]:
    """The first is the one to write to."""
    states = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    places = [states / "skymule", _SERVICE_STATE]
    if service := os.environ.get("STATE_DIRECTORY"):  # systemd sets it
        places.insert(0, Path(service.partition(":")[0]))
    return [place / "sites" for place in places]


def _names(site_file: Path, simulated: bool) -> set[str]:
    """A site file may be a link, which is pointed at another file while the controller runs."""
    paths = site_file.resolve(), site_file.parent.resolve() / site_file.name
    digests = (hashlib.sha256(os.fsencode(path)).hexdigest()[:24] for path in paths)
    return {f"{digest}{'-sim' * simulated}.json" for digest in digests}


def _folder_at(signpost: Path) -> Path | None:
    try:
        folder = Path(json.loads(signpost.read_bytes())["folder"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
    try:
        (folder / FILE_NAME).stat()
    except PermissionError:  # better to be told so on opening it than to use another folder
        return folder
    except OSError:
        return None
    return folder
