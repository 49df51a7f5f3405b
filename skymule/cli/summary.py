"""The last words of a run."""

from pathlib import Path
from typing import Any

from skymule.cli.printing import naming, print_table, span
from skymule.controller.clock import now_s
from skymule.controller.phase import Outcome
from skymule.controller.run import Controller
from skymule.controller.stops import Needs

_MOST_ROWS = 40


def print_result(result: dict[str, Any], site_file: Path) -> None:
    print()
    if len(result["sorties"]) > _MOST_ROWS:
        _print_totals(result["sorties"])
    elif result["sorties"]:
        print_table(
            ("aircraft", "outcome", "time (planned)", "energy (planned)", "served"),
            map(_row, result["sorties"]),
        )
    for each in result["unserved"]:
        print(naming(site_file, f"Not served: {each['cluster']}: {each['reason']}."))
    if result["skipped"]:
        print(f"Skipped by order: {', '.join(result['skipped'])}.")
    for name, reason in result["grounded"].items():
        print(f"{name} is grounded ({reason}). Once it is safe:")
        print(naming(site_file, f"  skymule release SITE {name}"))
    if data_bytes := sum(result["data_bytes"].values()):
        print(f"{data_bytes / 1000:,.0f} kB of data is at home.")
    for text in result.get("alarms", ()):
        print(f"Still standing: {text}")
    if (truth := result.get("simulation")) and "flat_cluster_hours" in truth:
        print(
            f"Clusters were flat for {truth['flat_cluster_hours']:,.1f} hours in all, and sorties "
            f"took {result['airborne_hours']:,.1f} hours."
        )
    elif truth:
        print(
            f"{truth['clusters_charged']} of {truth['clusters']} clusters are charged, and "
            f"{truth['aircraft_home']} of {truth['aircraft']} aircraft are home."
        )
    if "calls" in result:
        _print_calls(result["calls"])
    flown_by = f"Flown by {result['flown_by']}. " if truth else ""
    print(f"{flown_by}The report, log and data are in {result['folder']}.")


def _print_calls(calls: list[dict[str, Any]]) -> None:
    times = "once" if len(calls) == 1 else f"{len(calls)} times"
    print(f"Somebody was needed {times}:" if calls else "Nobody was needed.")
    for call in calls:
        needs = "a visit" if call["needs"] == Needs.VISIT else "an order"
        print(f"  {call['time']}, for {needs}: {call['cause']}")


def _print_totals(sorties: list[dict[str, Any]]) -> None:
    rows = []
    for name in sorted({sortie["uav"] for sortie in sorties}):
        own = [s for s in sorties if s["uav"] == name and s["outcome"] is not Outcome.NOT_LAUNCHED]
        completed = sum(sortie["outcome"] is Outcome.COMPLETED for sortie in own)
        hours, visits = sum(s["duration_s"] for s in own) / 3600, sum(len(s["served"]) for s in own)
        rows.append((name, len(own), completed, visits, f"{hours:.1f}"))
    print_table(("aircraft", "sorties", "completed", "visits", "hours"), rows)


def _row(sortie: dict[str, Any]) -> tuple[object, ...]:
    if sortie["outcome"] is Outcome.NOT_LAUNCHED:
        return sortie["uav"], sortie["outcome"], None, None, None
    times = f"{span(sortie['duration_s'])} ({span(sortie['planned_s'])})"
    energies = f"{sortie['energy_wh']:.0f} Wh ({sortie['planned_wh']:.0f} Wh)"
    return sortie["uav"], sortie["outcome"], times, energies, ", ".join(sortie["served"]) or None


def farewell(controller: Controller) -> str:
    """What stopping the controller means for the aircraft."""
    flights = controller.airfield.airspace.flights
    if controller.world.simulated:
        return f"Stopped. The simulation ends here, with {len(flights)} aircraft on a sortie."
    if not flights:
        return "Stopped. No aircraft is on a sortie, and none will be launched."
    lines = ["Stopped. No further sortie will be launched."]
    for name, progress in flights.items():
        aircraft = controller.airfield.aircraft[name]
        if not progress.on_route:
            future = f"is in {aircraft.vehicle.mode_name}, not on its mission"
        elif (
            aircraft.vehicle.landed
            and aircraft.vehicle.armed
            and aircraft.off_pad_m < aircraft.uav.pad.radius_m
        ):
            future = "is armed on its pad and may take off or idle there. Keep clear"
        else:
            left = span(max(progress.due_s - now_s(), 0))
            future = f"flies on by itself and should land on its pad within {left}"
        lines.append(f"{name}, last heard at {aircraft.whereabouts}, {future}.")
    return "\n".join([*lines, "Run the same command to supervise again."])
