import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skymule.cli import options

if TYPE_CHECKING:
    from skymule.importing.heard import Heard


class Decimal(enum.StrEnum):
    POINT = "point"
    COMMA = "comma"


def _text(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def init(
    clusters: Annotated[Path, _text("FILE", "CSV, xlsx, GeoJSON, KML, GPX, .shp or .gpkg.")],
    site_file: Annotated[Path, _text("SITE", "The file to write.", "--output", "-o")] = Path(
        "site.toml"
    ),
    terrain: Annotated[list[Path] | None, _text("FILE", "A grid of heights. Repeatable.")] = None,
    terrain_crs: Annotated[str | None, _text("CODE", "Of terrain that states none.")] = None,
    terrain_unit: Annotated[str | None, _text("UNIT", "Of its heights: m, ft, us-ft, cm.")] = None,
    terrain_datum: Annotated[str | None, _text("NAME", '"sea level" or ellipsoid.')] = None,
    geoid_height: Annotated[
        float | None, _text("METRES", "Of sea level above the ellipsoid, at the site.")
    ] = None,
    pad: Annotated[
        list[str] | None, _text("LAT,LON[,ALT_M]", "An aircraft's pad. Repeatable.")
    ] = None,
    link: Annotated[
        list[str] | None,
        _text("URL", "Add the aircraft heard there, with their pads where they stand. Repeatable."),
    ] = None,
    key: options.Key = None,
    timeout_s: options.Wait = 30,
    no_fly: Annotated[
        list[Path] | None,
        _text("FILE", "Zones: GeoJSON, ED-269, ED-318, OpenAir, KML, .poly, GIS. Repeatable."),
    ] = None,
    without_zone: Annotated[
        list[str] | None, _text("NAME", "A zone that you may fly in. Repeatable.")
    ] = None,
    zone_radius: Annotated[
        float | None, _text("METRES", "For the points and lines among zones that state none.")
    ] = None,
    area: Annotated[Path | None, _text("FILE", "The operating area, to stay inside.")] = None,
    ceiling: Annotated[float, _text("METRES", "The greatest height above the ground.")] = 120,
    crs: Annotated[str | None, _text("CODE", "Of projected points, as in EPSG:32613.")] = None,
    swap: Annotated[bool, typer.Option("--swap", help="Exchange latitude and longitude.")] = False,
    encoding: Annotated[str | None, _text("NAME", "A code page, as in cp1250.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="Settles what 1,234 means.")] = None,
    sheet: Annotated[str | None, _text("NAME", "The sheet or layer.", "--sheet", "--layer")] = None,
    name_column: Annotated[str | None, _text("HEADING", "The column of names.")] = None,
    lat_column: Annotated[str | None, _text("HEADING", "Of latitudes or northings.")] = None,
    lon_column: Annotated[str | None, _text("HEADING", "Of longitudes or eastings.")] = None,
    group: Annotated[
        float | None, _text("METRES", "Make one cluster of the points within this of one.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a site file from a list of sensors. It says what is left to fill in.

    Example: skymule init --clusters sensors.csv --terrain heights.tif -o site.toml
    """
    from skymule.cli.printing import warn
    from skymule.importing.features import Hints
    from skymule.importing.new_site import write_new_site
    from skymule.importing.zone_choice import ZoneWishes

    hints = Hints(encoding, sheet, name_column, lat_column, lon_column, decimal, crs, swap, group)
    stated = {
        "terrain_crs": terrain_crs,
        "terrain_unit": terrain_unit and terrain_unit.lower(),
        "terrain_datum": terrain_datum and terrain_datum.lower().replace("-", " "),
        "geoid_height_m": geoid_height,
    }
    files, pads, zones = terrain or [], pad or [], no_fly or []
    wishes = ZoneWishes(area, without_zone or (), zone_radius, ceiling)
    written = write_new_site(
        site_file,
        clusters,
        hints,
        files,
        pads,
        zones,
        force=force,
        terrain_keys=stated,
        wishes=wishes,
        listen=lambda: _listen(link, key, timeout_s) if link else [],
    )
    for note in written.notes:
        warn(note)
    print(f"Wrote {site_file}. Clusters: {written.clusters}. No-fly zones: {written.zones}.")
    if written.area:
        print(f"Every route stays inside {written.area!r}.")
    if terrain or not written.heard or any(each.kind == "real" for each in written.heard):
        for line in written.ground:
            print(line)
    else:
        print("Without terrain the ground is taken as flat, which will do for a simulation.")
    for number, each in enumerate(written.heard, 1):
        _introduce(f"uav{number}", each)
    if written.heard and not pad:
        print("Where the file says TO DO, it holds examples in place of your own figures.")
        print(f"Next: skymule check {site_file} --fix")
        return
    lacking = ["the aircraft and their pads"] * (not pad) + ["the terrain"] * (not terrain)
    left = ", ".join([*lacking, "your own figures in place of the examples"])
    print(f"Left to fill in, where it says TO DO: {left}.")
    print(f"Then try: skymule run {site_file} --sim")


def _listen(urls: list[str], key: Path | None, timeout_s: float) -> list["Heard"]:
    import asyncio

    from skymule.cli.printing import warn
    from skymule.controller.autopilot.introductions import hear_all
    from skymule.mavlink.address import parse_address
    from skymule.mavlink.links import link_to

    links = [link_to(address) for address in dict.fromkeys(map(parse_address, urls))]
    warn(f"Listening on {' and '.join(link.name for link in links)}.")
    return asyncio.run(hear_all(links, options.key_from(key), timeout_s, warn))


def _introduce(name: str, heard: "Heard") -> None:
    from skymule.importing.draft import examples_for, guesses_for
    from skymule.site.geodesy import describe

    pad, examples = heard.pad, ", ".join(examples_for(heard))
    print(f"{name} is {heard}. It is {heard.kind}.")
    print(f"  Its pad: {describe(pad.lat, pad.lon)}, {pad.alt_m:.0f} m above sea level.")
    print(f"  From the aircraft: {', '.join(f'{k} = {v:g}' for k, v in heard.figures.items())}.")
    if heard.kind == "real":
        print(f"  It will not be flown until you give its own {examples} in the site file.")
        if guessed := " and ".join(guesses_for(heard)):
            print(f"  Confirm its {guessed} there too, from the battery's label.")
    else:
        print(f"  Examples, which will do for a simulation: {examples}.")
