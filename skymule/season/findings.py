"""What a season showed, as the JSON that docs/formats.md describes."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from skymule.season.cluster_life import ClusterLife
from skymule.season.fleets import Comparison, Variant
from skymule.season.rehearsal import Flown, Outcome
from skymule.site.hours import open_spans
from skymule.site.model import Uav
from skymule.weather.limits import Window
from skymule.weather.series import HOUR_S

Findings = dict[str, Any]


def findings_of(comparison: Comparison) -> Findings:
    outcome = comparison.own
    season, zone = outcome.season, ZoneInfo(outcome.site.flight.timezone)
    return {
        "format": 1,
        "site": outcome.site.name,
        "start": _stamp(season.start_s, zone),
        "end": _stamp(season.end_s, zone),
        "forecast": season.forecast.value,
        "seed": season.seed,
        **_totals(outcome),
        "flyable_hours": round(sum(end - start for start, end in outcome.windows) / HOUR_S, 2),
        "weather_turned": sum(sortie.weather_turned for sortie in outcome.sorties),
        "weather_notes": list(season.weather.notes),
        "unflyable": [_span(spell, zone) for spell in unflyable_spells(outcome)],
        "clusters": [_cluster(life, outcome, zone) for life in outcome.clusters],
        "aircraft": [_aircraft(uav, outcome) for uav in outcome.uavs],
        "one_fewer": _variant(comparison.fewer),
        "one_more": _variant(comparison.more),
        "sorties": [_sortie(sortie, zone) for sortie in outcome.sorties],
    }


def unflyable_spells(outcome: Outcome) -> list[Window]:
    """Between every two chances to fly, from the first lost minute of flying hours to the last."""
    flight, season, spells = outcome.site.flight, outcome.season, []
    edges_s = [season.start_s, *(s for window in outcome.windows for s in window), season.end_s]
    for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True):
        spans = open_spans(flight.hours, flight.timezone, start_s, end_s)
        if start_s < end_s and (lost := [span for span in spans if span[0] < end_s]):
            spells.append(Window(max(lost[0][0], start_s), min(lost[-1][1], end_s)))
    return spells


def _totals(outcome: Outcome) -> Findings:
    return {
        "flat_cluster_hours": round(outcome.flat_cluster_hours, 4),
        "lost_kb": round(outcome.lost_kb, 4),
        "unrecorded_kb": round(sum(map(_unrecorded_kb, outcome.clusters)), 4),
        "airborne_hours": round(outcome.airborne_hours, 4),
    }


def _unrecorded_kb(life: ClusterLife) -> float:
    return life.flat_hours * life.cluster.data_kb_per_h


def _variant(variant: Variant) -> Findings:
    totals = _totals(variant.outcome) if variant.outcome else {}
    return {"aircraft": variant.aircraft, "assumed": variant.assumed, **totals}


def _cluster(life: ClusterLife, outcome: Outcome, zone: ZoneInfo) -> Findings:
    trouble = outcome.troubles.get(life.cluster.name)
    return {
        "name": life.cluster.name,
        "drain_w": life.cluster.drain_w,
        "visits": life.visits,
        "lowest_share": round(min(share for _, share in life.charge), 4),
        "flat_hours": round(life.flat_hours, 4),
        "flat": [_span(spell, zone) for spell in life.flat],
        "lost_kb": round(life.lost_kb, 4),
        "unrecorded_kb": round(_unrecorded_kb(life), 4),
        "unserved": trouble.text if trouble else None,
    }


def _aircraft(uav: Uav, outcome: Outcome) -> Findings:
    own = [sortie for sortie in outcome.sorties if sortie.uav == uav.name]
    out_s = sum(sortie.duration_s for sortie in own)
    landed = {each.name for each in outcome.site.clusters if each.visit == "land"}
    landed_s = sum(stay.stay_s for each in own for stay in each.stays if stay.cluster in landed)
    return {
        "name": uav.name,
        "sorties": len(own),
        "airborne_hours": round(out_s / HOUR_S, 4),
        "flying_hours": round((out_s - landed_s) / HOUR_S, 4),
        "battery_cycles": round(sum(sortie.energy_wh for sortie in own) / uav.battery_wh, 2),
    }


def _sortie(sortie: Flown, zone: ZoneInfo) -> Findings:
    return {
        "uav": sortie.uav,
        "start": _stamp(sortie.launch_s, zone),
        "duration_s": round(sortie.duration_s, 3),
        "energy_wh": round(sortie.energy_wh, 3),
        "weather_turned": sortie.weather_turned,
        "visits": [
            {"cluster": stay.cluster, "arrive_s": round(stay.arrive_s, 3), "stay_s": stay.stay_s}
            for stay in sortie.stays
        ],
    }


def _span(span: Window, zone: ZoneInfo) -> Findings:
    return {
        "start": _stamp(span.start_s, zone),
        "end": _stamp(span.end_s, zone),
        "hours": round((span.end_s - span.start_s) / HOUR_S, 2),
    }


def _stamp(unix_s: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(round(unix_s), zone).isoformat()
