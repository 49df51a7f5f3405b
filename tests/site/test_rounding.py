"""A message that compares two figures shows that they differ, and which is the greater."""

import re

import pytest

from skymule.mission.planner import make_plan
from skymule.site.elevation_files import load_terrain
from skymule.site.rounding import shown_apart
from tests.dispatch import situations
from tests.sites import site, uav


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((120.4, 98.2), ("120", "98")),
        ((98.4, 98.2), ("98.4", "98.2")),
        ((98.004, 98.001, 1), ("98.004", "98.001")),
        ((-0.2, 0.2), ("-0.2", "0.2")),
        ((98, 98), ("98", "98")),
    ],
)
def test_figures_get_the_decimals_that_tell_them_apart(figures, shown):
    assert shown_apart(*figures) == shown


def planners_reason(built):
    return " ".join(each.reason for each in make_plan(built, load_terrain(built)).unserved)


def dispatchers_reason(built):
    return " ".join(each.text for each in situations.decide(built).unserved.values())


@pytest.mark.parametrize("reason", [planners_reason, dispatchers_reason])
def test_a_cluster_just_out_of_range_takes_more_than_there_is(reason):
    def figures(battery_wh):
        far = [situations.logger("a", 0, 1500, share=0.1)]
        text = reason(site(far, [uav(battery_wh=battery_wh, charger_w=30)]))
        return [float(each) for each in re.findall(r"([\d.]+) Wh", text)]

    too_little_wh, enough_wh = 45, 90
    while enough_wh - too_little_wh > 0.01:
        if figures(between_wh := (too_little_wh + enough_wh) / 2):
            too_little_wh = between_wh
        else:
            enough_wh = between_wh
    takes_wh, has_wh = figures(too_little_wh)
    assert has_wh < takes_wh < has_wh + 0.2
