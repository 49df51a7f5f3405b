"""Follows the pages that need no aircraft."""

import json
import shutil
from datetime import datetime

import pytest

from tests.manual.reader import edit_site
from tests.manual.weather import station_csv
from tests.sites import SHARED, box, needs_shared
from tests.telemetry import onboard_logs


def test_first_site(reader, first_files):
    reader.follow("first-site", same_figures=True)
    assert (reader.folder / "plan/report.html").exists()


@needs_shared
def test_the_first_site_page_takes_the_valle_grande_loggers_to_a_simulated_round(reader):
    shutil.copy(SHARED / "data/terrain/valle_grande_mercator.tif", reader.folder / "heights.tif")
    reader.stand_ins = {
        "sensors.csv": SHARED / "data/sites/montane_microclimate_loggers.csv",
        "46.5,9.499": "35.85,-106.51",
        "46.5,9.5": "35.85,-106.509",
        "(46.50000, 9.49900) is 1395.2": "…",
        "Clusters: 3": "Clusters: 21",
        "3 of 3": "21 of 21",
    }
    reader.follow("first-site", same_figures=True)


def test_importing(reader):
    reader.follow("importing", same_figures=True)
    assert "drain_w = 0.12" in (reader.folder / "site.toml").read_text()


def test_terrain(reader, first_files):
    reader.follow("terrain", same_figures=True)


def test_zones(reader, first_files):
    def ring(*edges_m):
        corners = box("", *edges_m)["polygon"]
        return [(corner["lon"], corner["lat"]) for corner in (*corners, corners[0])]

    near, far = ring(300, -300, 500, -100), ring(90_000, 0, 91_000, 1000)
    country = {"type": "MultiPolygon", "coordinates": [[near], [far]]}
    (reader.folder / "country.json").write_text(json.dumps(country))
    permit = " ".join(f"{lon},{lat}" for lon, lat in ring(-1500, -1500, 1500, 1500))
    (reader.folder / "permit.kml").write_text(
        "<kml><Placemark><Polygon><outerBoundaryIs><LinearRing>"
        f"<coordinates>{permit}</coordinates>"
        "</LinearRing></outerBoundaryIs></Polygon></Placemark></kml>"
    )
    reader.follow("zones", same_figures=True)
    assert json.loads((reader.folder / "plan/plan.json").read_text())["unserved"] == []


@pytest.mark.parametrize(
    "name", ["planning", "heights", "energy", "separation", "weather", "commands", "python-api"]
)
def test_a_page_that_needs_only_a_site_file(reader, site_file, name):
    reader.follow(name)


def test_sizing_a_fleet(reader, site_file):
    weather = station_csv(datetime(2022, 11, 1), 181 * 24)
    (reader.folder / "last-winter.csv").write_text(weather, encoding="utf-8")
    reader.follow("sizing-a-fleet")
    assert (reader.folder / "winter/report.html").exists()


def test_replay(reader, site_file):
    edit_site(site_file, cluster_defaults={"residual_j": 69, "data_kb": 1})
    reader.type("skymule run site.toml --sim -o first-round")
    (reader.folder / "00000042.BIN").write_bytes(onboard_logs.as_binary(onboard_logs.flight()))
    reader.follow("replay")
    assert "<coordinates>" in (reader.folder / "tracks.kml").read_text()
