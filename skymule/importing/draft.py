"""The text of a new site file. What is left to fill in is marked TO DO."""

import itertools
import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from skymule.importing.grouping import EXAMPLE_SENSOR
from skymule.importing.heard import Heard
from skymule.importing.review import ClusterEntry
from skymule.importing.zone_choice import ZoneEntry
from skymule.site.model import OperatingArea, Pad, TerrainKeys, Zone, ZonesKnown

EXAMPLE_AIRCRAFT = {
    "speed_mps": 14,
    "climb_mps": 2.5,
    "descent_mps": 1.5,
    "battery_wh": 266,
    "battery_cells": 6,
    "hover_w": 355,
    "cruise_w": 400,
    "climb_w": 470,
    "charger_w": 1.2,
    "pad_charge_w": 500,
}
_EXAMPLE_LINES = "\n".join(f"{key} = {figure}" for key, figure in EXAMPLE_AIRCRAFT.items())
_CHECKED_ON_BOARD = "climb_mps", "descent_mps", "battery_cells"
"""Many aircraft share these with the example, and preflight compares them with the aircraft."""
_FLIGHT_AND_DEFAULTS = f"""
[flight]
clearance_m = 40       # the least height above the terrain; allow for trees and cables
ceiling_m = {{ceiling_m:<10g}} # the greatest
separation_m = 20      # between airborne aircraft
reserve = 0.25         # the share of the battery left on landing
wind_mps = 0           # the wind to plan for
transmitter = true     # false where no RC transmitter is switched on at launch

# TO DO: these are an example aircraft's figures. They fly a simulation, and never a real aircraft.
# Change them here, or give a [[uav]] its own. charger_w is the power that reaches the sensors.
# "skymule fit SITE UAV LOG --write" finds the other three powers in a log of your own.
[uav_defaults]
{_EXAMPLE_LINES}
chemistry = "lipo"     # or "li-ion"

# TO DO: these are an example cluster's figures. A [[cluster]] may have its own, and its reports
# override them.
[cluster_defaults]
sensors = 1
capacity_j = {EXAMPLE_SENSOR["capacity_j"]}        # of one sensor
residual_j = {EXAMPLE_SENSOR["residual_j"]}
data_kb = {EXAMPLE_SENSOR["data_kb"]}
visit = "land"         # or "hover"
"""


@dataclass(frozen=True)
class Airspace:
    ceiling_m: float
    zones: Sequence[ZoneEntry] = ()
    known: ZonesKnown | None = None
    area: OperatingArea | None = None


def compose_site(
    name: str,
    terrain: TerrainKeys,
    pads: Sequence[Pad],
    airspace: Airspace,
    clusters: Sequence[ClusterEntry],
    notes: Sequence[str],
    heard: Sequence[Heard] = (),
) -> str:
    """The first of the `pads` are those of the aircraft that were `heard`."""
    lines = _comment("A Skymule site. The manual's page on the site file explains every key.")
    lines += [line for note in notes for line in _comment(f"- {note}")]
    lines += ["format = 1", *_keys({"name": name})]
    if files := [path.as_posix() for path in terrain.terrain]:
        keys = terrain.model_dump(exclude_none=True)
        lines += _keys(keys | {"terrain": files[0] if len(files) == 1 else files})
    else:
        lines += _comment(
            "TO DO: name a terrain file. Without one the ground is taken as FLAT, and no real "
            "aircraft flies until you confirm that with flat_ground = true."
        )
        lines += ['# terrain = "heights.tif"', "flat_ground = false"]
    lines += _FLIGHT_AND_DEFAULTS.format(ceiling_m=airspace.ceiling_m).splitlines()
    free_ids = (n for n in itertools.count(1) if all(n != each.system_id for each in heard))
    for number, (pad, own) in enumerate(itertools.zip_longest(pads, heard), 1):
        pad_keys = _toml(pad.model_dump(exclude_defaults=True))
        if own:
            lines += ["", f"# As the aircraft itself gave them. It is {own.kind}."]
            lines += _aircraft(number, own.system_id, pad_keys, own)
        else:
            lines += ["", "# TO DO: give its real system id and link, as in /dev/ttyUSB0,57600."]
            lines += _aircraft(number, next(free_ids), pad_keys)
    if not pads:
        height = "" if files else ", alt_m = METRES_ABOVE_SEA_LEVEL"
        lines += ["", "# TO DO: one of these for each aircraft, without the #, and with its pad."]
        pad_keys = f"{{ lat = LATITUDE, lon = LONGITUDE{height} }}"
        lines += [f"# {line}" for line in _aircraft(1, 1, pad_keys)]
    if airspace.area:
        lines += ["", "[operating_area]", *_shape(airspace.area)]
    if airspace.known:
        lines += ["", "# Zones beyond this circle or above these heights were left out."]
        lines += ["[zones_known]", *_keys(airspace.known.model_dump(exclude_none=True))]
    for each in airspace.zones:
        lines += ["", *_comment(each.remark), "[[no_fly]]", *_shape(each.zone)]
    for entry in sorted(clusters, key=lambda entry: entry.left_out):
        lines += ["", *_comment(entry.remark)]
        lines += ["# " * entry.left_out + line for line in ("[[cluster]]", *_keys(entry.keys))]
    return "\n".join(lines) + "\n"


def _shape(zone: Zone) -> list[str]:
    if zone.circle:
        return _keys({"name": zone.name, "circle": zone.circle.model_dump()})
    corners = (f"  {_toml(corner.model_dump())}," for corner in zone.corners)
    return [*_keys({"name": zone.name}), "polygon = [", *corners, "]"]


def examples_for(heard: Heard | None) -> list[str]:
    """The keys for which an aircraft has only the example's figures."""
    known = heard.figures if heard else _CHECKED_ON_BOARD
    return [key for key in EXAMPLE_AIRCRAFT if key not in known]


def guesses_for(heard: Heard) -> list[str]:
    """The keys for which the aircraft gave a figure that a real flight must not rest on.

    A low battery reads like a full one with a cell less. And a simulation on the board leaves the
    example's capacity among the parameters.
    """
    if heard.kind != "real" or not heard.knows_its_cells:
        return [key for key in ("battery_cells", "battery_wh") if key in heard.figures]
    is_example = abs(heard.figures.get("battery_wh", 0) - EXAMPLE_AIRCRAFT["battery_wh"]) < 0.25
    return ["battery_wh"] * is_example


def _aircraft(number: int, system_id: int, pad: str, heard: Heard | None = None) -> list[str]:
    link = heard.link if heard else f"udpin:127.0.0.1:{14540 + 10 * system_id}"
    keys = _keys({"name": f"uav{number}", "system_id": system_id, "link": link})
    own = {**(heard.figures if heard else {}), "examples": examples_for(heard)}
    lines = ["[[uav]]", *keys, f"pad = {pad}", *_keys(own)]
    if heard and (guessed := guesses_for(heard)):
        lines += ["# TO DO: compare these with the battery's label. Then delete the next line."]
        lines += _keys({"to_confirm": guessed})
    return lines


def _comment(text: str) -> list[str]:
    lines = textwrap.wrap(
        _escaped(text.strip()), 98, break_long_words=False, break_on_hyphens=False
    )
    return [f"# {line}" for line in lines]


def _keys(table: dict[str, object]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in table.items()]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_keys(value)) + " }"
    return _escaped(json.dumps(value, ensure_ascii=False))


def _escaped(text: str) -> str:
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
