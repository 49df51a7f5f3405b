from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skymule.cli import options
from skymule.cli.printing import print_json, print_table, span, warn
from skymule.errors import InputError

if TYPE_CHECKING:
    from skymule.console.web import Web
    from skymule.site.model import Site, Uav
    from skymule.telemetry.replay.opening import LogFile
    from skymule.telemetry.replay.recording import Recording

_NOTES_PRINTED = 10


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def replay(
    log_file: Annotated[
        Path, typer.Argument(metavar="LOG", help="A .tlog, a .bin or .log, or a run's folder.")
    ],
    site_file: Annotated[
        Path | None, typer.Option("--site", metavar="SITE", help="Names the clusters visited.")
    ] = None,
    uav: Annotated[
        str | None, typer.Option(metavar="NAME", help="Price its flights, by the site file.")
    ] = None,
    mass_kg: options.Mass = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare the flights with this plan.")
    ] = None,
    fit: Annotated[bool, typer.Option("--fit", help="Fit hover, cruise and climb power.")] = False,
    csv: Annotated[
        list[str] | None,
        typer.Option(metavar="MESSAGE", help="Write it to MESSAGE.csv. Repeatable."),
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="For report.html and CSV.")
    ] = None,
    kml: Annotated[Path | None, _file("Write the tracks as KML.")] = None,
    geojson: Annotated[Path | None, _file("Write the tracks as GeoJSON.")] = None,
    play: Annotated[
        str | None, typer.Option(metavar="URL", help="Play the vehicles' telemetry to a UDP port.")
    ] = None,
    speed: Annotated[float, typer.Option(callback=options.positive, help="Of --play.")] = 1,
    force: options.Force = False,
    web: options.Web = False,
    web_address: options.WebAddress = None,
    tiles: options.Tiles = None,
    as_json: options.Json = False,
) -> None:
    """Summarise, export or play a telemetry log or an onboard log.

    Example: skymule replay runs/site/fleet.tlog --kml tracks.kml
    """
    from skymule.files import refuse_to_overwrite, write_whole
    from skymule.telemetry.replay import exports, log_summary
    from skymule.telemetry.replay.opening import LogFile
    from skymule.telemetry.replay.power import fit_power

    file = LogFile(log_file)
    names = [name.strip().upper() for names in csv or () for name in names.split(",")]
    if not file.is_onboard:
        names = [exports.message_kind(name).msgname for name in names]
    tables = {name: (folder or Path()) / f"{name}.csv" for name in names}
    refuse_to_overwrite([*tables.values(), *filter(None, [kml, geojson])], force)
    site = options.site_from(site_file) if site_file else None
    clusters = site.clusters if site else ()
    if (uav and not site) or (mass_kg and not uav):
        raise InputError("--uav needs --site." if uav else "--mass-kg needs --site and --uav.")
    priced = options.uav_named(site, uav) if site and uav else None
    if priced and mass_kg and not priced.mass_kg:
        raise InputError(f"--mass-kg needs the mass_kg of {priced.name}, at which its powers hold.")
    log = file.read()
    if play and not log.timed:
        raise InputError(f"{log_file}: holds no times, so it cannot be played.")
    told = log_summary.summarise(
        log, file.size, [log_summary.Named(c.name, c.lat, c.lon) for c in clusters]
    )
    if fit:
        for entry, vehicle in zip(told["vehicles"], log.vehicles.values(), strict=True):
            entry["power"] = fit_power(vehicle)
    if site and priced:
        _add_prices(told, log, site, priced, mass_kg)
    if plan:
        from skymule.telemetry.replay.comparison import compare

        told["comparison"] = compare(log, plan)
    if tables:
        exports.write_tables(log_file, log, tables)
    if kml:
        write_whole(kml, exports.kml(log, log_file.name))
    if geojson:
        write_whole(geojson, exports.geojson(log))
    print_json(told) if as_json else _print(told)
    for path in (*tables.values(), *filter(None, [kml, geojson])):
        warn(f"Wrote {path}.")
    if folder or web:
        from skymule.console.web import Web

        _show(log_file.name, log, site, folder, Web(web_address, tiles) if web else None)
    if play:
        _play(file, log, play, speed)


def _add_prices(
    told: dict[str, Any], log: "Recording", site: "Site", uav: "Uav", mass_kg: float | None
) -> None:
    from skymule.energy.power import Power
    from skymule.site.elevation_files import load_terrain
    from skymule.site.terrain import ground_m
    from skymule.telemetry.replay.fitting import vehicle_of
    from skymule.telemetry.replay.log_summary import flights_of
    from skymule.telemetry.replay.power import UnfitError, predicted_wh

    try:
        own = vehicle_of(log, uav)
    except UnfitError as error:
        raise InputError(f"the log cannot be priced: {error}.") from None
    power = Power.of(uav, ground_m(load_terrain(site), uav.pad, f"the pad of {uav.name}"))
    load = mass_kg / uav.mass_kg if mass_kg and uav.mass_kg else 1
    for entry, vehicle in zip(told["vehicles"], log.vehicles.values(), strict=True):
        for row, flight in zip(entry["flights"], flights_of(vehicle), strict=True):
            price_wh = (
                predicted_wh(own, flight, power, uav.idle_w, load) if vehicle is own else None
            )
            row["predicted_wh"] = price_wh


def _play(file: "LogFile", log: "Recording", url: str, speed: float) -> None:
    import asyncio

    from skymule.mavlink.address import parse_address
    from skymule.mavlink.links import link_to
    from skymule.telemetry.replay.playback import play, telemetry_frames
    from skymule.telemetry.replay.retelling import retold_frames

    if not str(address := parse_address(url)).startswith("udp"):
        raise InputError("--play takes a UDP link, such as udpout:127.0.0.1:14550.")
    frames = retold_frames(log) if file.is_onboard else telemetry_frames(file.path, log)
    warn(f"Played {asyncio.run(play(frames, link_to(address), speed))} frames.")


def _show(
    name: str,
    log: "Recording",
    site: "Site | None",
    folder: Path | None,
    web: "Web | None",
) -> None:
    import contextlib
    import threading

    from skymule.cli.signals import interrupt_on_termination
    from skymule.console.recorded import RecordedView, site_of
    from skymule.console.report import compare_strategies, write_report
    from skymule.site.elevation_files import load_terrain

    site, terrain = (site, load_terrain(site)) if site else site_of(log)
    view = RecordedView(name, log, site, terrain)
    if folder:
        strategies = compare_strategies(site, terrain) if site and terrain else []
        warn(f"Wrote {write_report(folder, view, strategies)}.")
    if web:
        from skymule.console.server import serving

        interrupt_on_termination()
        with serving(view, web) as url, contextlib.suppress(KeyboardInterrupt):
            warn(f"The console is at {url}")
            threading.Event().wait()


def _print(told: dict[str, Any]) -> None:
    is_onboard = told["log_format"] != "tlog"
    start = f" from {told['start']}" if told["start"] else ""
    over = "" if told["duration_s"] is None else f" over {span(told['duration_s'])}"
    print(
        f"{told['frames']} {'records' if is_onboard else 'frames'}{over}{start}; "
        f"{told['skipped_bytes']} bytes skipped."
    )
    for remark in told["remarks"]:
        print(f"Note: {remark}")
    for note in told["time_notes"][:_NOTES_PRINTED]:
        print(f"{', '.join(filter(None, ['Note', _when(note, 'time')]))}: {note['text']}")
    if (more := len(told["time_notes"]) - _NOTES_PRINTED) > 0:
        print(f"--json has {more} more such notes.")
    for vehicle in told["vehicles"]:
        name, link = f" ({vehicle['name']})" if vehicle["name"] else "", vehicle["link"]
        firmware = f", {told['firmware']}" if told["firmware"] else ""
        print(
            f"\nSystem {vehicle['system_id']}{name}, {vehicle['type']}{firmware}. "
            f"Modes: {', '.join(vehicle['modes']) or 'none logged'}."
        )
        if not is_onboard:
            silence = _span(link["longest_silence_s"]) or "unknown"
            print(f"Link: {link['lost_share']:.1%} lost, longest silence {silence}.")
        if vehicle["flights"]:
            print_table(
                ("armed at", "duration", "distance", "above pad", "energy", "visits"),
                map(_flight, vehicle["flights"]),
            )
        for failsafe in vehicle["failsafes"]:
            when = failsafe["time"] or _when(failsafe, "time") or "an unknown time"
            print(f"Failsafe at {when}: {failsafe['text']}")
        power = dict(vehicle.get("power", {}))
        for key, reason in power.pop("unsupported", {}).items():
            print(f"# no {key}: {reason}")
        for key, value in power.items():
            print(f"{key} = {value}")
    print(
        f"\nClusters visited: {', '.join(told['clusters_visited']) or 'none'}. "
        f"Reports: {len(told['reports'])}."
    )
    if comparison := told.get("comparison"):
        print_table(
            ("sortie", "time, flown / planned", "energy", "off route, mean / most"),
            map(_compared, comparison),
        )


def _when(told: dict[str, Any], key: str) -> str | None:
    if told[key]:
        return str(told[key][:19])
    if told["boot_s"] is not None:
        return f"{told['boot_s']:.0f} s after boot"
    return None if told["elapsed_s"] is None else f"{told['elapsed_s']:.0f} s into the log"


def _span(seconds: float | None) -> str | None:
    return None if seconds is None else span(seconds)


def _flight(flight: dict[str, Any]) -> tuple[object, ...]:
    visits = ", ".join(v["cluster"] or f"{v['lat']:.5f} {v['lon']:.5f}" for v in flight["visits"])
    energy = None if flight["energy_wh"] is None else f"{flight['energy_wh']:.1f} Wh"
    if flight.get("predicted_wh") is not None:
        energy = f"{energy or '-'}, priced at {flight['predicted_wh']:.1f}"
    lasted = (_span(flight["duration_s"]) or "-") + ("" if flight["disarmed"] else ", cut off")
    return (
        _when(flight, "start"),
        lasted,
        f"{flight['distance_m']} m",
        f"{flight['highest_m']:.0f} m",
        energy,
        visits or None,
    )


def _compared(row: dict[str, Any]) -> tuple[object, ...]:
    if not row["flown"]:
        return row["file"], "not flown", None, None
    flown_s = "-" if row["flown_s"] is None else f"{row['flown_s']:.0f}"
    flown_wh = "-" if row["flown_wh"] is None else f"{row['flown_wh']:.1f}"
    return (
        row["file"],
        f"{flown_s} / {row['planned_s']:.0f} s",
        f"{flown_wh} / {row['planned_wh']:.1f} Wh",
        f"{row['mean_off_route_m']} / {row['most_off_route_m']} m",
    )
