"""A log's messages as CSV, and its tracks as KML and GeoJSON."""

import contextlib
import csv
import difflib
import html
import json
import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skymule.errors import InputError
from skymule.files import cell, writing_whole
from skymule.mavlink.codec import Message, mav
from skymule.telemetry.replay.dataflash.formats import TEXT_CODES
from skymule.telemetry.replay.dataflash.onboard_log import OnboardLog
from skymule.telemetry.replay.log import Log
from skymule.telemetry.replay.log_summary import flights_of, moment, track_of
from skymule.telemetry.replay.recording import Recording, is_date
from skymule.telemetry.replay.scan import scan
from skymule.telemetry.replay.series import Floats


def message_kind(name: str) -> type[Message]:
    kinds = {kind.msgname: kind for kind in mav.mavlink_map.values()}
    return kinds[_known(name, kinds, "there is no MAVLink message")]


def _known(name: str, names: Collection[str], refusal: str) -> str:
    if (wanted := name.strip().upper()) not in names:
        begun = sorted(each for each in names if each.startswith(f"{wanted}_"))
        close = begun[:8] or difflib.get_close_matches(wanted, names, n=1)
        hint = f" The nearest is {' or '.join(close)}." if close else ""
        raise InputError(f"{refusal} {name!r}.{hint}")
    return wanted


def write_tables(log_path: Path, log: Recording, files: dict[str, Path]) -> None:
    """`files` are by the names of messages, in capitals."""
    if isinstance(log, OnboardLog):
        _write_onboard_csv(log, files)
    elif isinstance(log, Log):
        write_csv(log_path, {message_kind(name): path for name, path in files.items()}, log)


def write_csv(log_path: Path, files: dict[type[Message], Path], log: Log | None = None) -> None:
    """One file for each kind of message, with its fields in MAVLink's own units.

    `log` may know the dates that the recorder did not.
    """
    with contextlib.ExitStack() as stack:
        writers = {
            kind: csv.writer(stack.enter_context(writing_whole(p))) for kind, p in files.items()
        }
        for kind, writer in writers.items():
            writer.writerow(["unix_s", "system", "component", *kind.fieldnames])
        for batch in scan(log_path):
            for kind, writer in writers.items():
                rows = batch.rows(kind)
                fields, source = batch.fields(kind, rows), batch.source[rows]
                unix_s = batch.unix_s[rows]
                known_s = log.unix_s(log.mended(batch.elapsed_s[rows])) if log else np.nan
                columns = [
                    _times(np.where(is_date(unix_s), unix_s, known_s)),
                    (source >> 8).tolist(),
                    (source & 255).tolist(),
                ]
                for name, type_name in zip(kind.fieldnames, kind.fieldtypes, strict=True):
                    columns.append(_column(fields[name], type_name))
                writer.writerows(zip(*columns, strict=True))


def _write_onboard_csv(log: OnboardLog, files: dict[str, Path]) -> None:
    """One file for each type of record, with its values as a text log has them."""
    for name in files:
        _known(name, {form.name.upper() for form in log.formats}, "the log declares no message")
    vehicle = next(iter(log.vehicles.values()), None)
    with contextlib.ExitStack() as stack:
        writers = {n: csv.writer(stack.enter_context(writing_whole(p))) for n, p in files.items()}
        forms = {n: [form for form in log.formats if form.name.upper() == n] for n in files}
        headings = {n: [*{h: None for form in forms[n] for h in form.fields}] for n in files}
        for name, writer in writers.items():
            writer.writerow(["unix_s", "boot_s", *map(cell, headings[name])])
        for block, time_s in log.records():
            for name, writer in writers.items():
                table: list[tuple[object, ...]] = []
                for form, rows in block.by_format(form.name for form in forms[name]):
                    boot_s = vehicle.boot_s(time_s[rows]) if vehicle else time_s[rows] * np.nan
                    columns = [rows.tolist(), _times(log.unix_s(time_s[rows])), _times(boot_s)]
                    for field in map(form.fields.get, headings[name]):
                        texts = block.strings(rows, field) if field else [""] * len(rows)
                        is_text = field and field.code in TEXT_CODES + "Ma"
                        columns.append(list(map(cell, texts)) if is_text else texts)
                    table += zip(*columns, strict=True)
                writer.writerows(row[1:] for row in sorted(table))


def _times(times_s: Floats) -> Sequence[object]:
    return ["" if math.isnan(time_s) else round(time_s, 6) for time_s in times_s.tolist()]


def _column(values: Any, type_name: str) -> Sequence[object]:
    if type_name == "char":
        return [cell(row.tobytes().split(b"\0")[0].decode(errors="replace")) for row in values]
    if values.ndim > 1:
        return [cell(" ".join(map(str, row))) for row in values]
    return list(values.astype(str)) if type_name == "float" else list(values.tolist())


def _tracks(log: Recording) -> Iterator[tuple[dict[str, Any], list[list[float]]]]:
    for system, vehicle in log.vehicles.items():
        for number, flight in enumerate(flights_of(vehicle), 1):
            if len(track := track_of(vehicle, flight)) > 1:
                about = {
                    "system_id": system,
                    "flight": number,
                    **moment(log, "start", flight.start_s, vehicle),
                }
                yield about, track[:, [2, 1, 3]].tolist()


def geojson(log: Recording) -> str:
    features = [
        {
            "type": "Feature",
            "properties": about,
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for about, line in _tracks(log)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def kml(log: Recording, title: str) -> str:
    marks = "".join(
        f"<Placemark><name>System {about['system_id']}, flight {about['flight']}</name>"
        f"<description>{about['start'] or 'The log has no date.'}</description>"
        "<LineString><altitudeMode>absolute</altitudeMode><coordinates>"
        + " ".join(f"{lon},{lat},{alt_m}" for lon, lat, alt_m in line)
        + "</coordinates></LineString></Placemark>\n"
        for about, line in _tracks(log)
    )
    name = html.escape("".join(filter(str.isprintable, title)), quote=False)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
        f"<Document><name>{name}</name>\n{marks}</Document>\n</kml>\n"
    )
