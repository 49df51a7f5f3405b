from datetime import datetime

import pytest

from skymule.errors import InputError
from skymule.site.hours import open_for_s
from skymule.site.reader import load_site
from tests.sites import SHARED, needs_shared

TEXT = """
format = 1
[uav_defaults]
speed_mps = 14
climb_mps = 2.5
descent_mps = 1.5
battery_wh = 266
hover_w = 355
cruise_w = 400
climb_w = 470
charger_w = 1.2
pad_charge_w = 500
[cluster_defaults]
sensors = 4
capacity_j = 70
residual_j = 60
data_kb = 10
[[uav]]
name = "one"
system_id = 1
link = "COM3"
pad = { lat = 46.5, lon = 9.5, alt_m = 1000 }
[[uav]]
name = "two"
system_id = 2
link = "COM4"
pad = { lat = 46.5, lon = 9.501, alt_m = 1001 }
[[cluster]]
name = "a"
lat = 46.51
lon = 9.5
[[cluster]]
name = "b"
lat = 46.52
lon = 9.5
residual_j = [10, 20]
"""
BOW_TIE = "[{lat=1,lon=1}, {lat=2,lon=2}, {lat=1,lon=2}, {lat=2,lon=1}]"


def load(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "site.toml").write_bytes(text.encode(encoding))
    return load_site(path)


def test_defaults_fill_in_and_a_list_sets_its_own_count(tmp_path):
    a, b = load(tmp_path, TEXT).clusters
    assert (a.residual_j, a.deficit_j) == ((60,) * 4, 40)
    assert (b.sensors, b.deficit_j) == (2, 110)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "speed_mps",
            "sped_mps",
            "uav_defaults: unknown key 'sped_mps'. The nearest known key is speed_mps",
        ),
        ("speed_mps = 14", "speed_mps = nan", "uav_defaults: speed_mps is nan"),
        ("speed_mps = 14", "speed_mps = -1", "speed_mps is -1"),
        ("speed_mps = 14", "speed_mps = true", "speed_mps is True"),
        ("speed_mps = 14", "", "uav 'one': speed_mps is missing"),
        ("data_kb = 10", "data_kb = inf", "data_kb is inf"),
        ("lat = 46.51", "lat = 146.51", "cluster 'a': lat is 146.51"),
        ("[10, 20]", "[10, nan]", "cluster 'b': residual_j is nan"),
        ("[10, 20]", "[10, 80]", r"residual_j \(80\) is above capacity_j"),
        ("[10, 20]", "[10, 20]\nsensors = 3", "lists 2 values, but sensors is 3"),
        ("[10, 20]", "[]", "sensors"),
        ('"two"', '"ONE"', "same name as uav 'one'"),
        ('name = "b"', 'name = "a"', "same name as cluster 'a'"),
        ("system_id = 2", "system_id = 1", "same system_id"),
        ("system_id = 2", "system_id = 255", "system_id is 255"),
        (", alt_m = 1001", "", "pad.alt_m is missing"),
        ("alt_m = 1001", "alt_m = 1300", "not flat"),
        ("format = 1", "format = 2", "Upgrade Skymule"),
        ("format = 1", "[flight]\nceiling_m = 30", "ceiling_m .* above clearance_m"),
        ("format = 1", "[flight]\nreserve = 1", "flight.reserve is 1"),
        ("format = 1", '[flight]\nhours = "dawn"', "flight.hours"),
        ("format = 1", '[flight]\ntimezone = "../x"', "no time zone"),
        ("format = 1", f"[[no_fly]]\npolygon = {BOW_TIE}", "crosses itself"),
        ("format = 1", "[[no_fly]]\nname = 'z'", "no_fly 'z': give either polygon or circle"),
        ("format = 1", "terrain = 3", "terrain must be"),
        ("format = 1", "flight = 3", "flight is 3"),
        ("format = 1", "x = " + "[" * 5000, "nested deeper than the limit of 100"),
        ("format = 1", "a." * 5000 + "a = 1", "nested deeper than the limit of 100"),
        ("format = 1", "[[cluster]]\n" * 2001, "limit of 2000"),
        ("format = 1", "format = 1,0", "decimals with a point"),
        ("format = 1", "[flight]\n[flight]", "heading may appear only once"),
        ("format = 1", "format = 1\nformat = 1", "key is given twice under one heading"),
        ("format = 1", "My site", "title or comment with #"),
        ("format = 1", r'terrain = "C:\maps\a.tif"', "paths with /"),
        ("lon = 9.5\n", "lon = 9,5\n", "line 31"),
        ('name = "a"', 'name = "a\\u001b[2J"', "control character"),
    ],
    ids=lambda value: value[:25],
)
def test_a_fault_is_named_in_one_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as raised:
        load(tmp_path, TEXT.replace(old, new, 1))
    assert "site.toml" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_case_spaces_and_a_code_page_in_a_comment_change_nothing(tmp_path):
    untidy = "# Höhe\r\n" + TEXT.replace("speed_mps", "Speed_MPS").replace('"a"', '" a "')
    assert load(tmp_path, untidy, "cp1252") == load(tmp_path, TEXT)


def test_a_western_code_page_in_a_name_is_read_and_said_and_another_is_refused(tmp_path):
    with pytest.warns(UnicodeWarning, match="Western European, as in 'Höhe'"):
        assert load(tmp_path, TEXT.replace('"a"', '"Höhe"'), "cp1252").clusters[0].name == "Höhe"
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        load(tmp_path, TEXT.replace('"a"', '"Эльбрус"'), "cp1251")


def test_names_that_differ_never_share_a_file(tmp_path):
    a, b = load(tmp_path, TEXT.replace('"a"', '"x/y"').replace('"b"', '"x y"')).clusters
    assert a.file_stem != b.file_stem
    assert "/" not in a.file_stem


@pytest.mark.parametrize(
    ("hours", "moment", "left_h"),
    [
        ("08:00-17:00", "2026-07-01T16:00-06:00", 1),
        ("08:00-17:00", "2026-07-01T07:59-06:00", 0),
        ("22:00-04:00", "2026-07-01T01:00-06:00", 3),
        ("22:00-04:00", "2026-03-07T23:00-07:00", 4),  # the clocks go forward that night
    ],
)
def test_flying_hours_are_local(hours, moment, left_h):
    assert (
        open_for_s(hours, "America/Denver", datetime.fromisoformat(moment).timestamp())
        == left_h * 3600
    )


@needs_shared
@pytest.mark.parametrize(("name", "clusters"), [("paper-5x40", 40), ("valle-grande", 21)])
def test_the_shared_sites_load_as_they_are(name, clusters):
    assert len(load_site(SHARED / f"sites/{name}.toml").clusters) == clusters
