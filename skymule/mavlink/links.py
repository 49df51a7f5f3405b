"""Serial, UDP and TCP links: bytes in, bytes out, and back again after a break."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Callable, Hashable
from types import TracebackType
from typing import Self

from serial import Serial

from skymule.errors import OperationError
from skymule.mavlink.address import Address, SerialAddress, SocketAddress

RETRY_S = 1.0
CONNECT_S = 5.0
MAX_BACKLOG_BYTES = 65536
"""Bytes that may wait for a stalled port. Past that, frames are dropped, as a radio would."""

Peer = Hashable
"""Tells apart the senders on a listening link. None stands for all of them."""


class Link:
    """A two-way stream of bytes, open inside `async with`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.on_bytes: Callable[[bytes, Peer], None] = lambda data, peer: None
        self.on_state: Callable[[bool], None] = lambda up: None

    def send(self, data: bytes, peer: Peer = None) -> None:
        """Never blocks and never raises: while the link is down, the bytes are lost."""
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, e: BaseException | None, t: TracebackType | None
    ) -> None:
        return None


class _Reconnecting(Link):
    """A link that must open at the first attempt, and from then on reopens by itself."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._broken = asyncio.Event()

    def _connection(self) -> contextlib.AbstractAsyncContextManager[None]:
        """One connection's life. It sets `_broken` when it ends by itself."""
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        self._current = contextlib.AsyncExitStack()
        try:
            await self._current.enter_async_context(self._connection())
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if number and number > 0 else str(error) or "no answer"
            raise OperationError(f"link {self.name} cannot be opened: {reason}.") from error
        self._keeper = asyncio.create_task(self._keep())
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, e: BaseException | None, t: TracebackType | None
    ) -> None:
        self._keeper.cancel()
        await self._current.aclose()

    async def _keep(self) -> None:
        while True:
            await self._broken.wait()
            await self._current.aclose()
            self.on_state(False)
            while True:
                await asyncio.sleep(RETRY_S)
                self._broken.clear()
                with contextlib.suppress(OSError):
                    await self._current.enter_async_context(self._connection())
                    break
            self.on_state(True)


class Descriptor:
    """Reads and writes a non-blocking file descriptor from the event loop."""

    def __init__(
        self, fd: int, on_bytes: Callable[[bytes], None], on_end: Callable[[], None]
    ) -> None:
        self._fd, self._on_bytes, self._on_end = fd, on_bytes, on_end
        self._backlog = bytearray()
        self._open = True
        self._loop = asyncio.get_running_loop()
        os.set_blocking(fd, False)
        self._loop.add_reader(fd, self._read)

    def write(self, data: bytes) -> None:
        if self._open and len(self._backlog) < MAX_BACKLOG_BYTES:
            if not self._backlog:
                self._loop.add_writer(self._fd, self._flush)
            self._backlog += data

    def detach(self) -> None:
        if self._open:
            self._open = False
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._on_bytes(data)
        else:
            self._end()

    def _flush(self) -> None:
        try:
            del self._backlog[: os.write(self._fd, self._backlog)]
        except BlockingIOError:
            return
        except OSError:
            self._end()
        if not self._backlog:
            self._loop.remove_writer(self._fd)

    def _end(self) -> None:
        self.detach()
        self._on_end()


class SerialLink(_Reconnecting):
    """On Windows an event loop cannot wait for a port, so there it is polled."""

    polled = os.name != "posix"

    def __init__(self, address: SerialAddress) -> None:
        super().__init__(str(address))
        self._address = address
        self._write: Callable[[bytes], object] | None = None

    def send(self, data: bytes, peer: Peer = None) -> None:
        if self._write:
            with contextlib.suppress(OSError):  # the next read notices a port that is gone
                self._write(data)

    @contextlib.asynccontextmanager
    async def _connection(self) -> AsyncIterator[None]:
        device, baud = self._address.device, self._address.baud
        with contextlib.ExitStack() as stack:
            port = stack.enter_context(
                Serial(device, baud, timeout=0, write_timeout=0.05, exclusive=True)
            )
            if self.polled:
                stack.callback(asyncio.create_task(self._poll(port)).cancel)
                self._write = port.write
            else:
                descriptor = Descriptor(
                    port.fileno(), lambda data: self.on_bytes(data, None), self._broken.set
                )
                stack.callback(descriptor.detach)
                self._write = descriptor.write
            try:
                yield
            finally:
                self._write = None

    async def _poll(self, port: Serial) -> None:
        with contextlib.suppress(OSError):
            while True:
                if data := port.read(4096):
                    asyncio.get_running_loop().call_soon(self.on_bytes, data, None)
                await asyncio.sleep(0.01)
        self._broken.set()


class UdpLink(_Reconnecting, asyncio.DatagramProtocol):
    """`udpout` talks to one address. `udpin` answers whoever has written to it."""

    MAX_PEERS = 256

    def __init__(self, address: SocketAddress) -> None:
        super().__init__(str(address))
        self._address = address
        self._transport: asyncio.DatagramTransport | None = None
        self._peers: dict[tuple[str, int], None] = {}

    def send(self, data: bytes, peer: Peer = None) -> None:
        if self._transport is None:
            return
        if self._address.scheme == "udpout":
            self._transport.sendto(data)
            return
        for known in self._peers:
            if peer in (None, known):
                self._transport.sendto(data, known)

    def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
        self._peers.pop(addr, None)
        self._peers[addr] = None
        if len(self._peers) > self.MAX_PEERS:
            del self._peers[next(iter(self._peers))]
        self.on_bytes(data, addr)

    @contextlib.asynccontextmanager
    async def _connection(self) -> AsyncIterator[None]:
        place, listens = (self._address.host, self._address.port), self._address.scheme == "udpin"
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, place if listens else None, None if listens else place
        )
        self._transport = transport
        try:
            yield
        finally:
            self._transport = None
            transport.close()


class TcpLink(_Reconnecting):
    """`tcp` connects to a server. `tcpin` is one, for any number of clients."""

    def __init__(self, address: SocketAddress) -> None:
        super().__init__(str(address))
        self._address = address
        self._streams: set[asyncio.Transport] = set()

    def send(self, data: bytes, peer: Peer = None) -> None:
        for stream in self._streams:
            if not stream.is_closing() and stream.get_write_buffer_size() < MAX_BACKLOG_BYTES:
                stream.write(data)

    @contextlib.asynccontextmanager
    async def _connection(self) -> AsyncIterator[None]:
        link, address, loop = self, self._address, asyncio.get_running_loop()

        class Stream(asyncio.Protocol):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                assert isinstance(transport, asyncio.Transport)
                self.transport = transport
                link._streams.add(transport)

            def data_received(self, data: bytes) -> None:
                link.on_bytes(data, id(self) if address.scheme == "tcpin" else None)

            def connection_lost(self, exc: Exception | None) -> None:
                link._streams.discard(self.transport)
                if address.scheme == "tcp":
                    link._broken.set()

        with contextlib.ExitStack() as stack:
            if address.scheme == "tcpin":
                stack.callback((await loop.create_server(Stream, address.host, address.port)).close)
            else:
                async with asyncio.timeout(CONNECT_S):
                    await loop.create_connection(Stream, address.host, address.port)
            try:
                yield
            finally:
                for stream in list(self._streams):
                    stream.close()


def link_to(address: Address) -> Link:
    if isinstance(address, SerialAddress):
        return SerialLink(address)
    return UdpLink(address) if address.scheme.startswith("udp") else TcpLink(address)
