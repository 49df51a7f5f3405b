"""Skymule: a ground controller for multirotors that recharge remote sensor clusters.

The names in `__all__` are the whole public API (docs/python-api.md). Everything else may change.
"""

from typing import TYPE_CHECKING

from skymule.errors import InputError, OperationError, SkymuleError

if TYPE_CHECKING:
    from skymule.api import load_site, plan, run, upload

__version__ = "0.1.0"
__all__ = ["InputError", "OperationError", "SkymuleError", "load_site", "plan", "run", "upload"]


def __getattr__(name: str) -> object:
    """The API loads on first use, so that the ferry's programs start without the planner."""
    if name not in __all__:
        raise AttributeError(f"module 'skymule' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module("skymule.api"), name)
