"""A pseudo-terminal: a serial port for another program to open."""

import os
from types import TracebackType
from typing import Self

from skymule.mavlink.links import Descriptor, Link, Peer


class Terminal(Link):
    """`name` is the device's path. The other program may close and reopen it at will."""

    def __init__(self) -> None:
        import tty

        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        super().__init__(os.ttyname(self._theirs))
        self._descriptor: Descriptor | None = None

    def send(self, data: bytes, peer: Peer = None) -> None:
        if self._descriptor:
            self._descriptor.write(data)

    async def __aenter__(self) -> Self:
        self._descriptor = Descriptor(
            self._ours, lambda data: self.on_bytes(data, None), lambda: None
        )
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, e: BaseException | None, t: TracebackType | None
    ) -> None:
        if self._descriptor:
            self._descriptor.detach()
        os.close(self._ours)
        os.close(self._theirs)
