"""Which landing place is taken."""

from skymule.energy.diversion import LandingPlace, place_to_land
from skymule.site.model import Place
from tests.sites import at

PAD = Place(**at(0, 0))


def place(north_m, name="", radius_m=300, lowest_m=1000):
    return LandingPlace(**at(0, north_m), radius_m=radius_m, lowest_m=lowest_m, name=name)


def taken(north_m, range_m, *places):
    return place_to_land(places, Place(**at(0, north_m)), 1050, range_m, PAD)


def test_a_named_place_comes_first_and_then_the_shorter_walk():
    named, near, far = place(1100, "meadow"), place(800), place(950)
    assert taken(1000, 400, far, near, named) == named
    assert taken(1000, 400, far, near) == near


def test_it_flies_on_towards_a_better_place_that_is_within_its_range():
    here, ahead = place(990), place(400)
    assert (taken(1000, 700, here, ahead), taken(1000, 300, here, ahead)) == (None, here)


def test_the_nearest_is_tried_if_none_is_sure_but_never_by_a_line_that_is_not_clear():
    nearest, blocked, too_high = place(850), place(900, radius_m=60), place(950, lowest_m=1060)
    assert taken(1000, 0, place(750), nearest, blocked, too_high) == nearest


def test_it_does_not_leave_a_pad_that_is_nearer():
    assert [taken(20, range_m, place(280, "cluster")) for range_m in (0, 50, 400)] == [None] * 3
