"""Shares the connection of a DroneKit Vehicle, which stays open and the program's own."""

import asyncio
import contextlib
from types import TracebackType
from typing import Any, Self

from skymule.errors import InputError
from skymule.mavlink.links import Link, Peer


class DroneKitLink(Link):
    def __init__(self, vehicle: Any) -> None:
        if not hasattr(vehicle, "add_message_listener"):
            raise InputError(
                f"{vehicle!r:.60} is neither a link's spelling nor a DroneKit Vehicle."
            )
        super().__init__("the DroneKit connection")
        self._vehicle = vehicle

    def send(self, data: bytes, peer: Peer = None) -> None:
        # The factory's file is the queue that DroneKit's sending thread empties.
        self._vehicle.message_factory.file.write(data)

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._vehicle.add_message_listener("*", self._hear)
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, e: BaseException | None, t: TracebackType | None
    ) -> None:
        self._vehicle.remove_message_listener("*", self._hear)

    def _hear(self, vehicle: Any, name: str, message: Any) -> None:
        """Called in DroneKit's thread."""
        with contextlib.suppress(RuntimeError):  # our loop has just closed
            self._loop.call_soon_threadsafe(self.on_bytes, bytes(message.get_msgbuf()), None)
