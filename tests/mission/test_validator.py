"""Each test spoils a sound plan in one way."""

from dataclasses import replace

import pytest

from skymule.errors import OperationError
from skymule.mavlink.items import Command, Item
from skymule.mission.planner import make_plan
from skymule.mission.strategy import Strategy
from skymule.mission.validator import faults, validate
from skymule.site.elevation_files import load_terrain
from skymule.site.terrain import Flat
from tests.sites import GROUND_M, box, cluster, ridge, site, uav, write_terrain

LEVEL = Flat(GROUND_M)
SITE = site([cluster("a", 0, 800), cluster("b", 300, 800)])
PLAN = make_plan(SITE, LEVEL)
ITEMS = PLAN.sorties[0].items


def found(plan, terrain=LEVEL):
    return "; ".join(faults(plan, terrain))


def with_items(items):
    return replace(PLAN, sorties=(replace(PLAN.sorties[0], items=tuple(items)),))


def with_item(seq, **changes):
    return with_items([*ITEMS[:seq], replace(ITEMS[seq], **changes), *ITEMS[seq + 1 :]])


def first(command):
    return next(seq for seq, item in enumerate(ITEMS) if item.command == command)


def test_the_sound_plan_passes():
    assert found(PLAN) == ""


@pytest.mark.parametrize(
    ("spoilt", "fault"),
    [
        (with_item(5, alt_m=GROUND_M + 39), "flies 39.0 m above the ground"),
        (with_item(5, alt_m=GROUND_M + 121), "flies 121.0 m above the ground"),
        (with_item(5, frame=3), "not above sea level"),
        (with_item(first(Command.DELAY), params=(0, 0, 0, 0)), "until midnight"),
        (with_item(first(Command.DELAY), params=(30_000, 0, 0, 0)), "above its reserve"),
        (
            with_item(first(Command.DELAY) + 1, command=Command.CONDITION_DELAY),
            "leaves the charger on",
        ),
        (with_items(ITEMS[: first(Command.DELAY) + 2]), "does not end with a landing on its pad"),
        (
            with_items(i for i in ITEMS[:36] if i.command != Command.RETURN_PATH_START),
            "no return path",
        ),
        (with_items(ITEMS[:36]), "on its way to the return path"),
        (
            with_items([*ITEMS[:35], Item.order(Command.CONDITION_DELAY), *ITEMS[36:]]),
            "takes off again",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoilt_mission_is_caught(spoilt, fault):
    assert fault in found(spoilt)


def test_a_ridge_between_two_waypoints_is_caught(tmp_path):
    hills = site(
        [cluster("a", 0, 800)], terrain=write_terrain(tmp_path / "t.tif", ridge(400, 10, 30))
    )
    with pytest.raises(OperationError, match=r"not safe to fly: uav1 to . flies 32\.\d m above"):
        validate(PLAN, load_terrain(hills))


def test_a_zone_and_its_margin_are_caught():
    for west, fault in ((-50, "passes 0 m"), (-90, "passes 10 m")):
        zoned = site([cluster("a", 0, 800)], no_fly=[box("farm", west, 300, west + 80, 400)])
        assert fault in found(replace(PLAN, site=zoned))


def test_launches_too_close_together_are_caught():
    crossing = site([cluster("a", 0, 800), cluster("b", 14, 800)], [uav(1, -100), uav(2, 100)])
    plan = make_plan(crossing, LEVEL, Strategy.ONE_SIDE)
    together = tuple(replace(sortie, start_s=0) for sortie in plan.sorties)
    assert "can come within 14 m" in found(replace(plan, sorties=together))
    twice = (PLAN.sorties[0], replace(PLAN.sorties[0], start_s=PLAN.round_s + 5))
    assert "no time to recharge" in found(replace(PLAN, sorties=twice))
