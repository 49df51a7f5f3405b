"""Reads a site file, and words what is wrong with it."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from skymule.errors import InputError
from skymule.files import UNDECODED, read_text
from skymule.site import model
from skymule.site.model import Site

_TABLES: dict[str, type[model.Table]] = {
    "flight": model.Flight,
    "uav": model.Uav,
    "uav_defaults": model.Uav,
    "pad": model.Pad,
    "charger": model.Charger,
    "cluster": model.Cluster,
    "cluster_defaults": model.Cluster,
    "no_fly": model.Zone,
    "polygon": model.Place,
    "circle": model.Circle,
}
_TOP_KEYS = (
    *("format", "name", "terrain", "reports_link", "flight", "no_fly"),
    *("uav", "uav_defaults", "cluster", "cluster_defaults"),
)
_LISTS = {"uav": model.MAX_UAVS, "cluster": model.MAX_CLUSTERS, "no_fly": model.MAX_ZONES}


def load_site(path: str | Path) -> Site:
    """Read and validate a site file. Raises `InputError` naming the key at fault."""
    path = Path(path)
    text = read_text(path)
    try:
        return _build(_tidy(tomllib.loads(text), "", _TOP_KEYS), path.absolute().parent)
    except tomllib.TOMLDecodeError as error:
        hint = " Save the file as UTF-8." if UNDECODED in text else ""
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from error
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a site file.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from error


def _tidy(table: dict[str, Any], where: str, known: tuple[str, ...]) -> dict[str, Any]:
    """The table with its keys in lower case. Refuses unknown keys, at any depth."""
    if str(version := table.get("format", 1)) != "1" and not where:
        raise ValueError(f"format is {version!r}, and this Skymule reads format 1. Upgrade Skymule")
    tidy: dict[str, Any] = {}
    for spelling, value in table.items():
        key = spelling.strip().lower()
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
            hint = f"The nearest known key is {close[0]}" if close else "See docs/site-file.md"
            raise ValueError(f"{where}unknown key {spelling!r}. {hint}")
        if key in tidy:
            raise ValueError(f"{where}{key} is given twice")
        tidy[key] = _tidy_value(key, value, where)
    return tidy


def _tidy_value(key: str, value: object, where: str) -> object:
    if key == "visit" and isinstance(value, str):
        return value.strip().lower()
    if key not in _TABLES:
        return value
    known = tuple(_TABLES[key].model_fields)
    if isinstance(value, dict):
        return _tidy(value, f"{where}{key}: ", known)
    if not isinstance(value, list):
        return value
    if len(value) > _LISTS.get(key, len(value)):
        raise ValueError(f"{len(value)} [[{key}]] tables are more than the limit of {_LISTS[key]}")
    return [
        _tidy(entry, f"{where}{_label(key, index, entry)}: ", known)
        if isinstance(entry, dict)
        else entry
        for index, entry in enumerate(value)
    ]


def _label(key: str, index: int, entry: dict[str, Any]) -> str:
    name = entry.get("name")
    return f"{key} {name[:80]!r}" if isinstance(name, str) else f"{key} {index + 1}"


def _build(written: dict[str, Any], folder: Path) -> Site:
    filled = dict(written)
    for key in _LISTS:
        entries, defaults = written.get(key, []), filled.pop(f"{key}_defaults", {})
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise ValueError(f"write each {key} as a [[{key}]] table, with double brackets")
        if not isinstance(defaults, dict):
            raise ValueError(f"write [{key}_defaults] once, with single brackets")
        if not entries and key != "no_fly":
            raise ValueError(f"there is no [[{key}]]. A site needs at least one")
        filled[key] = tuple(_with_defaults(entry, defaults) for entry in entries)
    filled["terrain"] = _terrain_paths(written.get("terrain", []), folder)
    try:
        return Site.model_validate(filled)
    except ValidationError as error:
        raise ValueError(_explain(error.errors()[0], written)) from error


def _with_defaults(entry: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    if isinstance(entry.get("residual_j"), list):  # its own list outranks a default count
        defaults = {key: value for key, value in defaults.items() if key != "sensors"}
    return defaults | entry


def _terrain_paths(value: object, folder: Path) -> tuple[Path, ...]:
    names = value if isinstance(value, list) else [value]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError("terrain must be a file name or a list of file names")
    return tuple(folder / str(name).strip().replace("\\", "/") for name in names)


def _explain(error: ErrorDetails, written: dict[str, Any]) -> str:
    """One of pydantic's findings, as the table and key that the user wrote."""
    steps, where = list(error["loc"]), ""
    if len(steps) > 1 and isinstance(index := steps[1], int):
        table, steps = str(steps[0]), steps[2:]
        entry = written[table][index]
        inherited = steps and steps[0] not in entry and error["type"] != "missing"
        where = f"{table}_defaults: " if inherited else f"{_label(table, index, entry)}: "
    key = ".".join(step for step in steps if isinstance(step, str))
    if error["type"] == "missing":
        return f"{where}{key} is missing"
    if error["type"] == "value_error":
        return f"{where}{key}{': ' if key else ''}{error['ctx']['error']}"
    rule = "should be a table in { }" if error["type"] == "model_type" else error["msg"]
    rule = rule.removeprefix("Input ").removeprefix("String ").removeprefix("Tuple ")
    return f"{where}{key} is {error['input']!r:.60}, but {rule}"
