import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from skymule.sitl.arducopter import find_binary, isolation

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
LONG = {
    "test_campaign", "test_energy", "test_ferry_durability", "test_forever", "test_pages",
    "test_orders_with_kills", "test_site_changes", "test_supervision", "test_supervisor",
    "test_wrong_readings",
    "test_unkind_days", "test_how_to_fly", "test_unattended_output", "test_weak_batteries",
    "test_stops",
}  # fmt: skip
"""Files of many long flights. `make test-long` runs them, and `make test` all the rest."""
# A simulation makes little but short-lived garbage.
gc.set_threshold(50_000, 20, 20)


@pytest.fixture
def arducopter():
    binary = find_binary()
    if binary is None:
        pytest.skip("no ArduCopter SITL: set ARDUCOPTER or put arducopter on the PATH")
    if not isolation():
        pytest.skip("SITL listens on every interface, and there is no network namespace for it")
    return binary


@pytest.fixture(params=["built-in", pytest.param("ArduCopter", marks=pytest.mark.arducopter)])
def binary(request):
    """Runs a test on both simulators. None stands for the built-in copter."""
    return request.getfixturevalue("arducopter") if request.param == "ArduCopter" else None


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "arducopter" in item.fixturenames:
            item.add_marker(pytest.mark.arducopter)
        if item.path.stem in LONG:
            item.add_marker(pytest.mark.long)
    yield  # the markers choose the tests
    # These mostly wait in real time. Each worker gets its share of them, and begins with it.
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    waiting = [item for item in items if item.path.parent.name in ("cli", "manual")]
    others = [item for item in items if item not in waiting]
    size = -(-len(others) // workers)
    shares = (waiting[n::workers] + others[n * size : (n + 1) * size] for n in range(workers))
    items[:] = [item for share in shares for item in share]


@pytest.fixture(scope="session", autouse=True)
def _signposts_go_nowhere_else(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        patch.delenv("STATE_DIRECTORY", raising=False)
        yield
