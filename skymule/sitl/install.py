"""Downloads ArduPilot's prebuilt SITL binary for Linux."""

import os
import platform
import re
import urllib.request
from http.client import HTTPException
from pathlib import Path

from skymule.errors import InputError, OperationError
from skymule.files import write_whole

SERVER = "https://firmware.ardupilot.org"
VERSION = "4.6.2"
MAX_BYTES = 200 * 2**20


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "skymule"


def install(folder: Path, version: str = VERSION, server: str = SERVER) -> Path:
    if not re.fullmatch(r"\d+\.\d+\.\d+", version):
        raise InputError(f"version {version!r} is not like {VERSION}.")
    if not server.startswith(("https://", "http://")):
        raise InputError(f"server {server!r} must start with https:// or http://.")
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise OperationError("the prebuilt binary is for x86-64 Linux. Here, build it from source.")
    url = f"{server.rstrip('/')}/Copter/stable-{version}/SITL_x86_64_linux_gnu/arducopter"
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            binary, promised = response.read(MAX_BYTES + 1), response.headers["Content-Length"]
    except (OSError, HTTPException) as error:
        raise OperationError(f"{url} could not be downloaded: {error}.") from error
    if len(binary) > MAX_BYTES or not binary.startswith(b"\x7fELF"):
        raise OperationError(f"{url} is not a Linux program of at most {MAX_BYTES >> 20} MB.")
    if promised and promised != str(len(binary)):
        raise OperationError(f"{url} broke off after {len(binary)} of {promised} bytes. Try again.")
    path = folder / f"arducopter-{version}"
    write_whole(path, binary)
    path.chmod(0o755)
    return path
