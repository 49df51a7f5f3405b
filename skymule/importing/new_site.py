"""Puts a site file together from a sensor list, terrain, and zones or missions' fences."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from skymule.decoding import UNDECODED
from skymule.errors import InputError
from skymule.files import refuse_to_overwrite, write_whole
from skymule.importing.draft import Airspace, compose_site
from skymule.importing.features import Area, Features, Hints, tidy_name
from skymule.importing.formats import read_features
from skymule.importing.ground_survey import survey
from skymule.importing.heard import Heard, beside, how_to_start_at, judge_distance, refuse_doubles
from skymule.importing.numbers import EAST_WEST, NORTH_SOUTH, parse_angle
from skymule.importing.operating_area import operating_area
from skymule.importing.review import ClusterEntry, clusters_from, within_reach
from skymule.importing.zone_choice import ZoneChoice, ZoneWishes
from skymule.site.elevation_files import TerrainFiles, terrain_advice
from skymule.site.geodesy import Located, describe
from skymule.site.model import MAX_UAVS, Flight, Pad, Place, TerrainKeys
from skymule.site.reader import explain
from skymule.site.terrain import Terrain

_MOST_NOTES = 20
_HEIGHTS_AGREE_M = 5


@dataclass(frozen=True)
class Written:
    clusters: int
    zones: int
    notes: list[str]
    ground: list[str]
    """The height at each pad, or else where terrain can be had."""
    area: str | None = None
    heard: Sequence[Heard] = ()


def write_new_site(
    path: Path,
    points_file: Path,
    hints: Hints,
    terrain: Sequence[Path],
    pad_texts: Sequence[str],
    zone_files: Sequence[Path],
    *,
    force: bool,
    terrain_keys: Mapping[str, object] | None = None,
    wishes: ZoneWishes | None = None,
    listen: Callable[[], Sequence[Heard]] = tuple,
) -> Written:
    """`terrain_keys` are the site's answers to what its terrain files leave open.

    `listen` gives the aircraft on the user's links. It is slow, so the list is read first.
    """
    refuse_to_overwrite([path], force)
    wishes = _checked(wishes or ZoneWishes())
    sources = filter(None, (points_file, *terrain, *zone_files, wishes.area_file))
    if path.resolve() in {each.resolve() for each in sources}:
        raise InputError(f"{path}: is one of the files to read. Choose another name with -o.")
    keys = _terrain_keys(terrain, terrain_keys or {})
    files = TerrainFiles(keys) if terrain else None
    pads, notes = [_pad(text, files) for text in pad_texts], list[str]()
    found = read_features(points_file, hints)
    refuse_doubles(heard := listen())
    pads = [each.pad for each in heard] + pads
    if len(pads) > MAX_UAVS:
        raise InputError(f"a site has a limit of {MAX_UAVS} aircraft.")
    with _about(points_file, found, notes):
        clusters = clusters_from(found, pads, files.covers if files else None, hints.group_m)
    pads[: len(heard)] = [_pad_of(each, clusters, files, notes) for each in heard]
    clusters, ground, heights = survey(files, pads, clusters, notes)
    airspace = Airspace(wishes.ceiling_m)
    if zone_files or wishes.area_file or wishes.without:
        stops: dict[str, Located] = {f"the pad of uav{n}": pad for n, pad in enumerate(pads, 1)}
        stops |= {f"cluster {name}": at for name, at in within_reach(clusters, pads).items()}
        airspace = _airspace(zone_files, hints, wishes, stops, heights, notes)
    relative = keys.model_copy(
        update={"terrain": tuple(_relative(f, path.parent) for f in terrain)}
    )
    name = tidy_name(path.stem.replace(UNDECODED, ""), "") or "Site"
    write_whole(path, compose_site(name, relative, pads, airspace, clusters, notes, heard))
    count, area = sum(not each.left_out for each in clusters), airspace.area
    return Written(count, len(airspace.zones), notes, ground, area.name if area else None, heard)


def _checked(wishes: ZoneWishes) -> ZoneWishes:
    try:
        Flight(ceiling_m=wishes.ceiling_m)
    except ValidationError as error:
        raise InputError(f"--ceiling: {explain(error)}.") from error
    if wishes.radius_m is not None and not 1 <= wishes.radius_m <= 100_000:
        raise InputError("--zone-radius must be from 1 to 100,000 metres.")
    return wishes


def _airspace(
    zone_files: Sequence[Path],
    hints: Hints,
    wishes: ZoneWishes,
    stops: Mapping[str, Located],
    terrain: Terrain | None,
    notes: list[str],
) -> Airspace:
    choice, area = ZoneChoice(stops, terrain, wishes), None
    west, _, east, _ = near = choice.around.box()
    hints = hints.for_a_zone_file(near if west > -180 and east < 180 else None)
    permitted, fences, area_file = list[Area](), list[Area](), wishes.area_file
    for number, file in enumerate([*zone_files, *filter(None, [wishes.area_file])]):
        found, is_area = read_features(file, hints), number == len(zone_files)
        with _about(file, found, notes):
            _refuse_if_no_area(found, wishes.radius_m, is_area)
            keep_in = [each for each in found.areas if each.keeps_in]
            found.areas = [each for each in found.areas if not each.keeps_in]
            if keep_in:
                fences, area_file = fences + keep_in, area_file or file
                found.notes.append("Its fence to stay inside bounds the site's operating area.")
            elif is_area and any(each.where.startswith("fence") for each in found.areas):
                raise ValueError("has only a fence to keep out of. Give it with --no-fly")
            elif is_area:
                permitted = [a for a in found.areas if a.radius_m or a.fault or not a.is_open]
                found.areas, found.beyond = [], 0
            choice.add(file, found)
    if area_file:
        with _about(area_file, found := Features(for_zones=True), notes):
            area, found.areas = operating_area(permitted, fences, stops, choice.around, found.notes)
            choice.add(area_file, found)
    return Airspace(wishes.ceiling_m, *choice.settle(notes), area)


def _refuse_if_no_area(found: Features, radius_m: float | None, is_area: bool) -> None:
    has_radius = bool(radius_m) and not is_area
    if found.beyond or any(
        a.radius_m or a.fault or has_radius or not a.is_open for a in found.areas
    ):
        return
    words = [f"holds no area to {'stay inside' if is_area else 'keep out of'}.", *found.notes[:3]]
    if found.areas and not is_area:
        words.append("--zone-radius METRES makes zones of its points and lines.")
    raise ValueError(" ".join(words).rstrip("."))


@contextlib.contextmanager
def _about(file: Path, found: Features, notes: list[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{file}: {error}.") from error
    rest = len(found.notes) - _MOST_NOTES
    told = found.notes[-_MOST_NOTES:] + [f"There are {rest} more notes like these."] * (rest > 0)
    notes += [f"{file.name}: {note}" for note in told]


def _terrain_keys(files: Sequence[Path], stated: Mapping[str, object]) -> TerrainKeys:
    if not files and any(value is not None for value in stated.values()):
        raise InputError("the terrain's system, unit or datum is given, but no --terrain.")
    try:
        return TerrainKeys.model_validate({"terrain": tuple(files), **stated})
    except ValidationError as error:
        raise InputError(f"{explain(error)}.") from error


def _pad(text: str, terrain: TerrainFiles | None) -> Pad:
    parts = text.split(";" if ";" in text else ",")
    try:
        if len(parts) not in ((2, 3) if terrain else (3,)):
            height = "" if terrain else ",ALT_M: without --terrain the height is needed too"
            raise ValueError(f"write it as LAT,LON{height}")
        lat, lon = parse_angle(parts[0], NORTH_SOUTH), parse_angle(parts[1], EAST_WEST)
        alt_m = float(parts[2].replace(",", ".")) if parts[2:] else None
        pad = Pad(lat=round(lat, 7), lon=round(lon, 7), alt_m=alt_m)
    except ValueError as error:
        cause = explain(error) if isinstance(error, ValidationError) else error
        raise InputError(f"--pad {text}: {cause}.") from error
    if terrain and not terrain.covers(pad.lat, pad.lon):
        is_swapped = abs(pad.lon) <= 90 and terrain.covers(pad.lon, pad.lat)
        advice = "Latitude comes first." if is_swapped else terrain_advice([pad])
        raise InputError(f"--pad {text}: lies outside the terrain. {advice}")
    return pad


def _pad_of(
    aircraft: Heard, clusters: Sequence[ClusterEntry], files: TerrainFiles | None, notes: list[str]
) -> Pad:
    """Where it stands, if that belongs to the site. With terrain, the terrain gives the height."""
    pad, own_m = aircraft.pad, aircraft.pad.alt_m or 0.0
    notes += aircraft.notes
    advice = terrain_advice([pad])
    if aircraft.kind != "real":
        first, *_ = within_reach(clusters, ()).values()
        start = beside(first)
        start = start if not files or files.covers(start.lat, start.lon) else first
        places = [Place(lat=c.keys["lat"], lon=c.keys["lon"]) for c in clusters if not c.left_out]
        advice = how_to_start_at(aircraft.kind, start, _ground_m(files, start, own_m))
        notes += judge_distance(aircraft, places, advice)
    if not files:
        return pad
    if not files.covers(pad.lat, pad.lon):
        where = describe(pad.lat, pad.lon)
        raise InputError(f"{aircraft} stands outside the terrain, at {where}. {advice}")
    if abs((ground_m := _ground_m(files, pad, own_m)) - own_m) > _HEIGHTS_AGREE_M:
        advice = "Check the terrain's unit and datum."
        if aircraft.kind != "real":
            advice = how_to_start_at(aircraft.kind, pad, ground_m)
        notes.append(
            f"The GPS of {aircraft} reads {own_m:.0f} m, but the terrain has {ground_m:.0f} m "
            f"there, and preflight may refuse that. {advice}"
        )
    return Pad(lat=pad.lat, lon=pad.lon)


def _ground_m(files: TerrainFiles | None, place: Place, otherwise_m: float) -> float:
    terrain = files.around([place]) if files else None
    height_m = float(terrain.height_m(place.lat, place.lon)) if terrain else math.nan
    return otherwise_m if math.isnan(height_m) else height_m


def _relative(file: Path, folder: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return file.resolve()
