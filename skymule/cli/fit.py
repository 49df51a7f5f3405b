from pathlib import Path
from typing import Annotated, Any

import typer

from skymule.cli import options
from skymule.cli.printing import print_json, print_table, span, warn


def fit(
    site_file: options.SiteFile,
    name: Annotated[str, typer.Argument(metavar="UAV", help="The aircraft that flew.")],
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="A .tlog, .bin, .log or run's folder.")
    ],
    mass_kg: options.Mass = None,
    write: Annotated[bool, typer.Option("--write", help="Store it in the site file.")] = False,
    as_json: options.Json = False,
) -> None:
    """Find an aircraft's power from the logs of any of its flights.

    Example: skymule fit site.toml uav1 00000042.BIN --write
    """
    from skymule.site.editing import set_uav_keys
    from skymule.telemetry.replay.fitting import fit_aircraft, refuse_to_store

    site = options.site_from(site_file)
    uav = options.uav_named(site, name)
    told = fit_aircraft(uav, logs, mass_kg)
    if write:
        refuse_to_store(told, uav)
        set_uav_keys(site_file, site.uavs.index(uav), told["keys"])
    print_json(told | {"written": write}) if as_json else _print(told)
    if write:
        warn(f"Wrote {site_file}.")


def _print(told: dict[str, Any]) -> None:
    print_table(
        ("log", "in the air", "drawn", "fitted", "error"),
        (
            (
                flight["log"],
                span(flight["airborne_s"]),
                f"{flight['energy_wh']:.1f} Wh",
                f"{flight['predicted_wh']:.1f} Wh",
                f"{flight['error']:+.1%}",
            )
            for flight in told["flights"]
        ),
    )
    print(f"\nThe fit is off by {told['mean_error']:.1%} on average.")
    if (unseen := told["mean_error_unseen"]) is not None:
        print(f"Priced by the other flights alone, a flight is off by {unseen:.1%}.")
    for note in told["notes"]:
        print(f"Note: {note}")
    print()
    for key, value in told["keys"].items():
        print(f"{key} = {value}")
