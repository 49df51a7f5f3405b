import time
from datetime import datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from skymule.cli import options
from skymule.cli.printing import print_json, print_table, warn

_EVENTS_SHOWN = 10


def status(
    site_file: options.SiteFile,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    events: Annotated[
        int | None,
        typer.Option(min=0, max=1_000_000, help="How many events: 10, or with --json none."),
    ] = None,
    acknowledging: Annotated[
        bool, typer.Option("--acknowledge", help="Acknowledge the alarms that it shows.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show what each aircraft is doing, the orders that stand, and the alarms.

    Example: skymule status site.toml
    """
    from skymule.cli.site_record import opened_record
    from skymule.controller.record.events import acknowledge
    from skymule.controller.record.status import status_of

    events = _EVENTS_SHOWN * (not as_json) if events is None else events
    with opened_record(site_file, folder, simulated=sim, for_writing=False) as record:
        state = status_of(record.database, record.sites[0], running=record.running, events=events)
        state["folder"] = str(record.folder.absolute())
        print_json(state) if as_json else _print(state, ZoneInfo(state["timezone"]))
        if acknowledging:
            shown = [alarm["id"] for alarm in state["unacknowledged"]]
            said = acknowledge(record.database, shown, "the command line", time.time())
            warn(said) if as_json else print(f"\n{said}")


def _print(state: dict[str, Any], zone: ZoneInfo) -> None:
    def when(unix_s: float) -> str:
        return f"{datetime.fromtimestamp(unix_s, zone):%Y-%m-%d %H:%M:%S}"

    kind = "simulation" if state["simulated"] else "controller"
    running = f"The {kind} is running" if state["running"] else f"NO {kind} is running"
    print(f"{running} in {state['folder']}.\nSite: {state['site']}. Times are in {zone}.")
    if state["held"]:
        print("Launches are HELD.")
    print()
    doing = "doing" if state["running"] else "last known"
    print_table(
        ("aircraft", doing, "orders", "battery size", "cycles", "hours on sorties"),
        map(_aircraft_row, state["aircraft"]),
    )
    print()
    print_table(
        ("cluster", "last served", "next"),
        (
            (each["name"], each["served_s"] and when(each["served_s"]), _outlook(each))
            for each in state["clusters"]
        ),
    )
    standing = {alarm["text"] for alarm in state["alarms"]}
    others = [alarm for alarm in state["unacknowledged"] if alarm["text"] not in standing]
    for title, rows in (
        ("Alarms that stand", state["alarms"]),
        ("Earlier alarms, shown until --acknowledge", others),
        ("Events", state["events"]),
    ):
        if rows:
            print(f"\n{title}:")
        for row in rows:
            mark = "" if row.get("level", "info") == "info" else f"{row['level'].upper()}: "
            print(f"{when(row['time_s'])}  {mark}{row['text']}")


def _aircraft_row(aircraft: dict[str, Any]) -> tuple[object, ...]:
    doing = ": ".join(filter(None, (aircraft["phase"], aircraft["detail"])))
    later = aircraft["grounded"] and aircraft["phase"] != "grounded" and "grounded once it is down"
    battery = f"{aircraft['battery_wh']:g} Wh"
    if aircraft["usable_wh"] < aircraft["battery_wh"] - 0.1:
        battery = f"weak: planned for {aircraft['usable_wh']:.0f} of {battery}"
    return (
        aircraft["name"],
        doing,
        ", ".join(filter(None, (aircraft["order"], later))) or None,
        battery,
        f"{aircraft['cycles']:.1f}",
        f"{aircraft['hours']:.1f}",
    )


def _outlook(cluster: dict[str, Any]) -> str | None:
    notes = (
        cluster["skipped"] and "skipped",
        cluster["sent"] and "sent for" + f", by {cluster['sent_uav']}" * bool(cluster["sent_uav"]),
        cluster["coming"] and f"{cluster['coming']} is on its way",
        cluster["unserved"] and f"not served: {cluster['unserved']}",
    )
    return "; ".join(filter(None, notes)) or None
