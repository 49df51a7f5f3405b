"""Event loops whose time is a simulation's, so that sleeps and timeouts need no change."""

import asyncio
import selectors
import time
from collections.abc import Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_Ready = list[tuple[selectors.SelectorKey, int]]


class _Selector(selectors.DefaultSelector):
    wait: Callable[[float | None], _Ready]

    def select(self, timeout: float | None = None) -> _Ready:
        return self.wait(timeout)

    def really(self, timeout: float | None) -> _Ready:
        return super().select(timeout)


class DrivenLoop(asyncio.SelectorEventLoop):
    """Time stands still until something from outside, such as ArduCopter, sets `now_s`."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.on_idle: Callable[[], None] = lambda: None
        self.on_busy: Callable[[], None] = lambda: None
        self._io = _Selector()
        self._io.wait = self._wait
        super().__init__(self._io)
        self._clock_resolution = 1e-6  # after simulated weeks a float cannot hold nanoseconds

    def time(self) -> float:
        return self.now_s

    def _wait(self, timeout: float | None) -> _Ready:
        if (ready := self._io.really(0)) or timeout == 0:
            return ready
        self.on_idle()
        ready = self._io.really(0.2)
        self.on_busy()
        return ready

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, func: Callable[..., _Result], *args: Any
    ) -> asyncio.Future[_Result]:
        """Work takes no simulated time, so that a run does not depend on this computer's speed."""
        future: asyncio.Future[_Result] = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future


class VirtualLoop(DrivenLoop):
    """Time jumps to the next timer: at once, or no faster than `speedup` times real time."""

    def __init__(self, speedup: float | None = None) -> None:
        super().__init__()
        self._turns = 0
        self.set_pace(speedup)

    def set_pace(self, speedup: float | None) -> None:
        self._speedup = speedup
        self._origin_s = time.monotonic() - (self.now_s / speedup if speedup else 0)

    def _wait(self, timeout: float | None) -> _Ready:
        if timeout is None or self._speedup is None:
            self._turns += 1
            # With no port open, only the loop's own pipe is watched, and that can wait.
            looks = timeout is None or self._turns % 64 == 0 or len(self._io.get_map()) > 1
            ready = self._io.really(None if timeout is None else 0) if looks else []
            self.now_s += 0 if ready or timeout is None else timeout
            return ready
        # After a pause, such as for planning, it carries on rather than races to catch up.
        self._origin_s = max(self._origin_s, time.monotonic() - self.now_s / self._speedup - 0.2)
        due_s = self.now_s + timeout
        ready = self._io.really(max(self._origin_s + due_s / self._speedup - time.monotonic(), 0))
        paced_s = (time.monotonic() - self._origin_s) * self._speedup
        self.now_s = min(max(self.now_s, paced_s), due_s) if ready else due_s
        return ready
