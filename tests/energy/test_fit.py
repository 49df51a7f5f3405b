"""`skymule fit`, and the prices of `replay`."""

import json
from statistics import fmean

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.real_flights import RealFlights
from skymule.cli.main import app
from skymule.energy.fit import Motion, fit
from skymule.energy.power import Power
from skymule.errors import InputError
from skymule.site.reader import load_site
from skymule.telemetry.replay.opening import LogFile
from skymule.telemetry.replay.power import fit_power
from tests.flying import Flying, day_with
from tests.sites import cluster, needs_shared, site

SITE = site([cluster("a", 0, 600)])
WRITTEN = """# Our site
[uav_defaults]
speed_mps = 14  # as fast as we dare
climb_mps = 2.5
descent_mps = 1.5
battery_wh = 266
hover_w = 200
cruise_w = 300
climb_w = 320
charger_w = 1.2
pad_charge_w = 500

[[uav]]
name = "Möwe"
system_id = 1
link = "udpin:127.0.0.1:14550"
Hover_W = 210
[uav.pad]
lat = 46.5
lon = 9.5
alt_m = 1000

[[uav]]
name = "other"
system_id = 2
link = "udpin:127.0.0.1:14560"
pad = { lat = 46.5, lon = 9.51, alt_m = 1000 }

[[cluster]]
name = "a"
lat = 46.51
lon = 9.5
sensors = 1
capacity_j = 70
residual_j = 60
data_kb = 1
"""


def skymule(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return Flying(SITE, tmp_path_factory.mktemp("run")).fly().settings.folder


@pytest.fixture
def site_file(tmp_path):
    (path := tmp_path / "site.toml").write_text(WRITTEN)
    return path


def price_wh(log, site_file, *more):
    told = skymule("replay", log, "--site", site_file, "--uav", "möwe", *more)
    (flight,) = told["vehicles"][0]["flights"]
    return flight["predicted_wh"], flight["energy_wh"]


def test_a_hover_alone_leaves_the_other_powers_in_their_proportions():
    guess, still = Power.of(SITE.uavs[0], 1000), np.zeros(60)
    motion = Motion(still + 1, still, still, still + 1000, still + 1)
    fitted = fit(guess, [(motion, still + 710)], 14)
    assert fitted.watts(14, 0, guess.density) == pytest.approx(800)
    assert motion.energy_wh(fitted) == pytest.approx(710 / 60)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_fit_is_written_for_that_aircraft_alone(log, site_file, encoding, newline):
    site_file.write_text(WRITTEN, encoding, newline=newline)
    site_file.chmod(0o640)
    told = skymule("fit", site_file, "Möwe", log, "--write")
    own, other = load_site(site_file).uavs
    assert (own.hover_w, own.cruise_w, own.climb_w) == pytest.approx((355, 400, 470), rel=0.03)
    assert (own.measured_at_m, other.hover_w, told["notes"]) == (1000, 200, [])
    assert f"speed_mps = 14  # as fast as we dare{newline}".encode() in site_file.read_bytes()
    assert site_file.stat().st_mode & 0o777 == 0o640
    predicted, drawn = price_wh(log, site_file)
    assert predicted == pytest.approx(drawn, rel=0.02)


def test_without_write_the_site_file_is_left_alone(log, site_file):
    assert skymule("fit", site_file, "Möwe", log)["written"] is False
    assert site_file.read_text() == WRITTEN


def test_flights_with_a_load_are_converted_to_the_sites_mass_and_back(log, site_file):
    site_file.write_text(WRITTEN.replace("Hover_W = 210", "mass_kg = 3"))
    keys = skymule("fit", site_file, "Möwe", log, "--mass-kg", 3.6, "--write")["keys"]
    assert keys["hover_w"] == pytest.approx(355 / 1.2**1.5, rel=0.03)
    predicted, drawn = price_wh(log, site_file, "--mass-kg", 3.6)
    assert price_wh(log, site_file)[0] < 0.85 * drawn < predicted == pytest.approx(drawn, rel=0.02)


def test_a_cruise_faster_than_any_flown_is_called_an_estimate(log, site_file):
    site_file.write_text(WRITTEN.replace("speed_mps = 14", "speed_mps = 20"))
    (note,) = skymule("fit", site_file, "Möwe", log)["notes"]
    assert "cruise_w is estimated" in note


def test_a_power_far_below_the_site_files_is_not_written(log, site_file):
    site_file.write_text(text := WRITTEN.replace("Hover_W = 210", "hover_w = 800\nclimb_w = 900"))
    with pytest.raises(InputError, match="under half the site file's 800"):
        skymule("fit", site_file, "Möwe", log, "--write")
    assert site_file.read_text() == text


def test_a_damaged_log_is_left_out_and_named(log, site_file):
    (damaged := site_file.with_name("1.BIN")).write_bytes(bytes(5000))
    (note,) = skymule("fit", site_file, "Möwe", damaged, log)["notes"]
    assert note.startswith(f"left out {damaged}")


def test_a_flight_that_was_mostly_not_heard_has_no_price(tmp_path, site_file):
    Flying(SITE, tmp_path / "run", day=day_with(SITE, radio_range_m=100)).fly()
    assert price_wh(tmp_path / "run", site_file)[0] is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit SITE nobody LOG", "no aircraft 'nobody'. It has Möwe, other"),
        ("fit SITE other EMPTY --write", "nothing can be fitted.*holds no vehicle"),
        ("replay LOG --uav other", "--uav needs --site"),
        ("replay LOG --mass-kg 3", "--mass-kg needs --site and --uav"),
        ("replay LOG --site SITE --uav other --mass-kg 3", "needs the mass_kg of other"),
    ],
)
def test_what_cannot_be_fitted_or_priced_is_refused_with_its_cause(log, site_file, words, cause):
    (empty := site_file.with_name("empty.tlog")).touch()
    paths = {"SITE": site_file, "LOG": log, "EMPTY": empty}
    with pytest.raises(InputError, match=cause):
        skymule(*(paths.get(word, word) for word in words.split()))
    assert site_file.read_text() == WRITTEN


@needs_shared
def test_real_flights_are_priced_within_3_percent_at_other_speeds_and_loads(tmp_path):
    flights = RealFlights(tmp_path)
    for speed_mps in 6, 8:
        fitted = flights.numbers([speed_mps], 0)
        assert fmean(map(abs, flights.errors(fitted, flights.numbers([10], 250)))) < 0.03
    for number in flights.rows:
        assert fit_power(LogFile(flights.log(number)).read().vehicles[1])["unsupported"] == {}
