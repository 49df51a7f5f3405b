"""Time. Durations come from the running event loop, so a simulation can bring its own."""

import asyncio
from collections.abc import Callable

Clock = Callable[[], float]
"""Gives the date, as Unix time, for logs, the journal, signing and flying hours."""


def now_s() -> float:
    return asyncio.get_running_loop().time()
