import contextlib
import shutil

import pytest

from tests.manual.reader import ROOT, Reader, blocks, edit_site, page
from tests.ports import free_port

NEAR = "name,lat,lon\nspring,46.5004,9.4987\nmeadow,46.5003,9.5004\nlarches,46.4997,9.4986\n"


@pytest.fixture
def reader(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Reader(tmp_path, stack)


@pytest.fixture
def first_files(tmp_path):
    """The list and the terrain of the page about a first site."""
    (tmp_path / "sensors.csv").write_text(blocks(page("first-site"))[0].text, encoding="utf-8")
    shutil.copy(ROOT / "skymule/sitl/demo/hills.tif", tmp_path / "heights.tif")


@pytest.fixture
def site_file(tmp_path, reader):
    """Like the first site, but with short and low sorties, and on ports of its own."""
    path = tmp_path / "site.toml"
    (tmp_path / "sensors.csv").write_text(NEAR)
    reader.type("skymule init --clusters sensors.csv --pad 46.5,9.499,1400 --pad 46.5,9.5,1400")
    text = path.read_text()
    for port in (14550, 14560):
        text = text.replace(f":{port}", f":{free_port()}")
    path.write_text(text)
    edit_site(path, flight={"clearance_m": 10, "approach_m": 8})
    return path
