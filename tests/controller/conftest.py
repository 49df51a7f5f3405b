import pytest

from skymule.sitl.copter.stock import STOCK


@pytest.fixture
def real(monkeypatch):
    """The built-in copter without the parameter that shows it to be simulated."""
    monkeypatch.delitem(STOCK, "SIM_RC_FAIL")
