"""Changes some keys of a site file, and keeps its comments and its layout."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from skymule.decoding import decode
from skymule.files import write_whole


def set_uav_keys(path: Path, index: int, keys: Mapping[str, float]) -> None:
    """In the aircraft's own table, so that others keep [uav_defaults]. The file must be sound."""
    path = path.resolve()
    raw, mode = path.read_bytes(), path.stat().st_mode
    document = tomlkit.parse(decode(raw).text)
    table: Any = document[_spelling(document, "uav")]
    for key, value in keys.items():
        table[index][_spelling(table[index], key)] = value
    text = tomlkit.dumps(document)
    write_whole(path, text.replace("\n", "\r\n") if b"\r" in raw else text)
    path.chmod(mode)


def _spelling(table: Mapping[str, object], key: str) -> str:
    return next((written for written in table if written.strip().lower() == key), key)
