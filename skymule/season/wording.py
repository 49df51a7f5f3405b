"""The findings as sentences and tables, which the terminal and the report share."""

from datetime import date, timedelta
from typing import NamedTuple

from skymule.season.findings import Findings

_FORECASTS = {
    "none": "no forecast",
    "realistic": "a realistic forecast",
    "perfect": "a perfect forecast",
}
_SPELLS_NAMED = 3


class Table(NamedTuple):
    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def period(found: Findings) -> str:
    first, end = (date.fromisoformat(found[key][:10]) for key in ("start", "end"))
    return f"From {first} to {end - timedelta(days=1)}, with {_FORECASTS[found['forecast']]}."


def verdict(found: Findings) -> list[str]:
    clusters, sorties = found["clusters"], len(found["sorties"])
    if flat := sum(bool(each["flat"]) for each in clusters):
        lines = [
            f"Clusters that go flat: {flat} of {len(clusters)}, "
            f"for {found['flat_cluster_hours']:,.1f} cluster-hours in all."
        ]
    else:
        lowest = min(clusters, key=lambda each: each["lowest_share"])
        share = lowest["lowest_share"] * 100
        lines = [f"No cluster goes flat. The lowest is {lowest['name']}, at {share:.0f} %."]
    if undrained := sum(not each["drain_w"] for each in clusters):
        lines[:0] = [f"Clusters that never run down here, since they have no drain_w: {undrained}."]
    lines.append(
        f"Data lost: {found['lost_kb']:,.0f} kB to full buffers, and "
        f"{found['unrecorded_kb']:,.0f} kB that flat clusters would not record."
    )
    longest_h = max((spell["hours"] for spell in found["unflyable"]), default=0)
    lines.append(
        f"Flyable hours: {found['flyable_hours']:,.0f}."
        + f" The longest spell without any is {longest_h / 24:.1f} days." * (longest_h >= 24)
    )
    lines.append(
        f"Sorties: {sorties:,}, of {found['airborne_hours']:,.1f} hours in all. "
        f"The weather turned during {found['weather_turned']:,} of them."
    )
    unserved = (each for each in clusters if each["unserved"])
    return [*lines, *(f"Not served: {each['name']}: {each['unserved']}." for each in unserved)]


def tables(found: Findings) -> list[Table]:
    """Those that have any rows."""
    return [each for each in (_fleets(found), _aircraft(found), _clusters(found)) if each.rows]


def assumptions(found: Findings) -> list[str]:
    return [
        f"One fewer is {found['one_fewer']['assumed']}.",
        f"One more is {found['one_more']['assumed']}.",
    ]


def _fleets(found: Findings) -> Table:
    own = found | {"aircraft": len(found["aircraft"])}
    fleets = ("one fewer", found["one_fewer"]), ("as it is", own), ("one more", found["one_more"])
    rows: list[tuple[str, ...]] = [
        (
            f"{each['aircraft']}, {name}",
            f"{each['flat_cluster_hours']:,.1f}",
            f"{each['lost_kb']:,.0f}",
            f"{each['airborne_hours']:,.1f}",
        )
        for name, each in fleets
        if "lost_kb" in each
    ]
    headings = "aircraft", "flat cluster-hours", "lost kB", "hours on sorties"
    return Table("One aircraft more or fewer", headings, rows)


def _aircraft(found: Findings) -> Table:
    keys = "sorties", "airborne_hours", "flying_hours", "battery_cycles"
    rows = [(each["name"], *(f"{each[key]:,.0f}" for key in keys)) for each in found["aircraft"]]
    headings = "aircraft", "sorties", "hours on sorties", "hours in the air", "battery cycles"
    return Table("Aircraft", headings, rows)


def _clusters(found: Findings) -> Table:
    rows: list[tuple[str, ...]] = [
        (each["name"], f"{each['flat_hours']:,.1f}", f"{each['lost_kb']:,.0f}", _when(each["flat"]))
        for each in sorted(found["clusters"], key=lambda each: -each["flat_hours"])
        if each["flat"] or each["lost_kb"]
    ]
    headings = "cluster", "flat hours", "lost kB", "flat from"
    return Table("Clusters that go flat or overflow", headings, rows)


def _when(spells: list[Findings]) -> str:
    named = ", ".join(
        f"{spell['start'][:16].replace('T', ' ')} for {spell['hours']:,.1f} h"
        for spell in spells[:_SPELLS_NAMED]
    )
    more = len(spells) - _SPELLS_NAMED
    return f"{named} and {more} more" if more > 0 else named or "-"
