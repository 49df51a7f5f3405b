"""Time. Durations come from the running event loop, so a simulation can bring its own."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from typing import NoReturn

Clock = Callable[[], float]
"""Gives the date, as Unix time, for logs, the record, signing and flying hours."""


_this_thread = threading.local()


def now_s() -> float:
    """The loop is remembered, since Python 3.11 makes a system call each time it is asked."""
    loop: asyncio.AbstractEventLoop | None = getattr(_this_thread, "loop", None)
    if loop is None or not loop.is_running():
        loop = _this_thread.loop = asyncio.get_running_loop()
    return loop.time()


def span_in_words(seconds: float) -> str:
    """Roughly, so that a message which is made again says the same."""
    if seconds < 5400:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours" if seconds < 2 * 86400 else f"{seconds / 86400:.0f} days"


async def every_second(chores: Sequence[Callable[[], None]]) -> NoReturn:
    """The list may change meanwhile. A chore that fails stops no other."""
    while True:
        for chore in tuple(chores):
            try:
                chore()
            except Exception as error:
                asyncio.get_running_loop().call_exception_handler(
                    {"message": f"{chore} failed", "exception": error}
                )
        await asyncio.sleep(1)
