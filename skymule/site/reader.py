"""Reads a site file, and words what is wrong with it."""

import difflib
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from skymule.decoding import (
    MAX_NESTING,
    UNDECODED,
    decode,
    read_bytes,
    refuse_if_too_deep,
    too_deep,
)
from skymule.errors import InputError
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
    "landing_place": model.LandingPlace,
    "operating_area": model.OperatingArea,
    "zones_known": model.ZonesKnown,
    "polygon": model.Place,
    "circle": model.Circle,
}
_GROUND_KEYS = "flat_ground", *model.TerrainKeys.model_fields
_TOP_KEYS = (
    *("format", "name", "reports_link", "flight", "no_fly", "landing_place", *_GROUND_KEYS),
    *("uav", "uav_defaults", "cluster", "cluster_defaults", "operating_area", "zones_known"),
)
_LISTS = {
    "uav": model.MAX_UAVS,
    "cluster": model.MAX_CLUSTERS,
    "no_fly": model.MAX_ZONES,
    "landing_place": model.MAX_LANDING_PLACES,
}
_MAX_BYTES = 4 * 2**20
_SLIPS = (
    (UNDECODED, "Save the file as UTF-8"),
    (r"LATITUDE|LONGITUDE|METRES_ABOVE", "Put numbers in place of the words in capitals"),
    (r"= *-?\d+,\d", "Write decimals with a point, and no comma for thousands"),
    (r"[\u201c\u201d\u201e]", "Use straight quotes"),
    (r'".*\\', "Write paths with / in place of \\"),
    (r"= *[A-Za-z]", "Put text in quotes, and write true and false in lower case"),
    (r"^[^=]*[,;\t].*[,;\t]|^\s*[<{]", 'If this is a list of sensors, give it to "skymule init"'),
    (r"^[^=\[]*$", "Begin a title or comment with #"),
)


def load_site(path: str | Path) -> Site:
    """Read and validate a site file. Raises `InputError` naming the key at fault."""
    path = Path(path)
    try:
        text, guessed = decode(read_bytes(path, _MAX_BYTES))
        site = _build(_tidy(_parse(text), "", _TOP_KEYS), path.absolute().parent)
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from error
    names = [site.name, *(u.name for u in site.uavs), *(c.name for c in site.clusters)]
    if guessed and (example := next((name for name in names if not name.isascii()), None)):
        warnings.warn(
            f"{path}: is not UTF-8, and was read as Western European, as in {example!r}. "
            "Save it as UTF-8 to be sure.",
            UnicodeWarning,
            stacklevel=2,
        )
    return site


def _parse(text: str) -> dict[str, Any]:
    """tomllib is slow, so what is plainly past a limit is refused before it starts."""
    for key, limit in _LISTS.items():
        _refuse_above(limit, key, len(re.findall(rf"(?im)^\[\[{key}]]", text)))
    if re.search(rf"(?:\.[^.,=\n]{{1,80}}){{{MAX_NESTING}}}", text):
        raise too_deep()
    try:
        written = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}{_toml_hint(text, error)}") from error
    except RecursionError:
        raise too_deep() from None
    refuse_if_too_deep(written)
    return written


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    if re.match(r"Cannot declare .* twice", str(error)):
        return ". A heading may appear only once. Put these keys under the first one"
    if str(error).startswith("Cannot overwrite a value"):
        return ". That key is given twice under one heading. Delete the value that is out of date"
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1][:500] if number else ""
    return next((f". {hint}" for pattern, hint in _SLIPS if re.search(pattern, line)), "")


def _refuse_above(limit: int, key: str, count: int) -> None:
    if count > limit:
        raise ValueError(f"{count} [[{key}]] tables are more than the limit of {limit}")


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
            if key in _GROUND_KEYS:
                hint = "It belongs at the top of the file, above the first [table]"
            raise ValueError(f"{where}unknown key {spelling!r}. {hint}")
        if key in tidy:
            raise ValueError(f"{where}{key} is given twice")
        tidy[key] = _tidy_value(key, value, where)
    return tidy


def _tidy_value(key: str, value: object, where: str) -> object:
    if key in ("visit", "chemistry", "terrain_unit", "terrain_datum") and isinstance(value, str):
        return value.strip().lower()
    if key not in _TABLES:
        return value
    known = tuple(_TABLES[key].model_fields)
    if isinstance(value, dict):
        return _tidy(value, f"{where}{key}: ", known)
    if not isinstance(value, list):
        return value
    _refuse_above(_LISTS.get(key, len(value)), key, len(value))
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
        if not entries and key in ("uav", "cluster"):
            needs = "one for each aircraft, with its pad" if key == "uav" else "at least one"
            raise ValueError(f"there is no [[{key}]]. A site needs {needs}")
        filled[key] = tuple(_with_defaults(entry, defaults) for entry in entries)
    if isinstance(written.get("operating_area"), list):
        raise ValueError("write [operating_area] once, with single brackets")
    filled["terrain"] = _terrain_paths(written.get("terrain", []), folder)
    try:
        return Site.model_validate(filled)
    except ValidationError as error:
        raise ValueError(explain(error, written)) from error


def _with_defaults(entry: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    if isinstance(entry.get("residual_j"), list):  # its own list outranks a default count
        defaults = {key: value for key, value in defaults.items() if key != "sensors"}
    return defaults | entry


def _terrain_paths(value: object, folder: Path) -> tuple[Path, ...]:
    names = value if isinstance(value, list) else [value]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError("terrain must be a file name or a list of file names")
    return tuple(folder / str(name).strip().replace("\\", "/") for name in names)


def explain(findings: ValidationError, written: dict[str, Any] | None = None) -> str:
    """The first of pydantic's findings, as the table and key that the user wrote."""
    error = findings.errors()[0]
    steps, where = list(error["loc"]), ""
    if written and len(steps) > 1 and isinstance(index := steps[1], int):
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
