"""Serial, UDP and TCP links: bytes in, bytes out, and back again after a break."""

import asyncio
import contextlib
import errno
import os
import socket
from collections.abc import AsyncIterator, Callable, Hashable
from types import TracebackType
from typing import Self

from serial import Serial

from skymule.errors import OperationError
from skymule.mavlink.address import Address, SerialAddress, SocketAddress
from skymule.mavlink.devices import Device

RETRY_S = 1.0
CONNECT_S = 5.0
SILENT_S = (10.0, 30.0)
"""How long a link may be silent before it is reopened: at first, and from then on."""
_TCP_OPTIONS = {
    "TCP_KEEPIDLE": 10,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 25_000,
}
"""With these the system ends a connection within half a minute of its far end vanishing."""
_TAKEN = errno.EADDRINUSE, errno.EBUSY, errno.EAGAIN
MAX_BACKLOG_BYTES = 65536
"""Bytes that may wait for a stalled port. Past that, frames are dropped, as a radio would."""

Peer = Hashable
"""Tells apart the senders on a listening link. None stands for all of them."""


class Link:
    """A two-way stream of bytes, open inside `async with`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.expects_traffic = False
        """Whether silence may mean that it has died without saying so."""
        self.may_be_missing = False
        """Whether it is tried on and on, and raises nothing, if it cannot be opened at first."""
        self.trouble: str | None = None
        """Why it cannot be opened at present, as a clause."""
        self.is_taken = False
        """Whether that is because another program has it."""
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
    """A link that reopens by itself.

    A dead connection and an aircraft out of range are equally silent. So a silent link is reopened
    without a word, and is called down only if that fails.
    """

    def __init__(self, name: str, *, listens: bool = False) -> None:
        super().__init__(name)
        self._listens = listens
        self._heard_s: float | None = None
        """When the present connection last brought bytes."""
        self._up = True
        self._broken = asyncio.Event()

    def _connection(self) -> contextlib.AbstractAsyncContextManager[None]:
        """One connection's life. It sets `_broken` when it ends by itself."""
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        self._current = contextlib.AsyncExitStack()
        try:
            await self._current.enter_async_context(self._connection())
        except (OSError, ValueError) as error:
            if not (self.may_be_missing and isinstance(error, OSError)):
                raise OperationError(f"{self._refusal(error)}.") from error
            self._note(error)
            self._up = False
            self._broken.set()
        self._keeper = asyncio.create_task(self._keep())
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, e: BaseException | None, t: TracebackType | None
    ) -> None:
        self._keeper.cancel()
        await self._current.aclose()

    def _refusal(self, error: OSError | ValueError) -> str:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number and number > 0 else str(error) or "no answer"
        if number in _TAKEN:
            reason += ". Close Mission Planner, or whatever else has it open"
        return f"link {self.name} cannot be opened: {reason}"

    def _note(self, error: OSError) -> None:
        self.trouble, self.is_taken = self._refusal(error), error.errno in _TAKEN

    def _hear(self, data: bytes, peer: Peer = None) -> None:
        self._heard_s = asyncio.get_running_loop().time()
        self._tell(up=True)
        self.on_bytes(data, peer)

    def _tell(self, *, up: bool) -> None:
        if up != self._up:
            self._up = up
            self.on_state(up)

    async def _keep(self) -> None:
        fruitless = 0
        while True:
            broke = await self._until_broken_or_silent(SILENT_S[fruitless > 0])
            fruitless = fruitless + 1 if self._heard_s is None else 0
            await self._current.aclose()
            if broke:
                self._tell(up=False)
            self._heard_s = None
            while not await self._reopened(RETRY_S if not self._up else RETRY_S / 10):
                self._tell(up=False)
            if fruitless < 2:  # a server that keeps hanging up is back only once it speaks
                self._tell(up=True)

    async def _until_broken_or_silent(self, first_s: float) -> bool:
        """True if it broke."""
        loop = asyncio.get_running_loop()
        due_s = loop.time() + first_s
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(SILENT_S[0] / 10):
                    return await self._broken.wait()
            if self._heard_s is not None:
                due_s = self._heard_s + SILENT_S[0]
            if self.expects_traffic and not self._listens and loop.time() > due_s:
                return False

    async def _reopened(self, after_s: float) -> bool:
        await asyncio.sleep(after_s)
        self._broken.clear()
        try:
            await self._current.enter_async_context(self._connection())
        except OSError as error:
            self._note(error)
            return False
        self.trouble, self.is_taken = None, False
        return True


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
        self.device, self._baud = Device(address.device), address.baud
        self._write: Callable[[bytes], object] | None = None

    def send(self, data: bytes, peer: Peer = None) -> None:
        if self._write:
            with contextlib.suppress(OSError):  # the next read notices a port that is gone
                self._write(data)

    def _note(self, error: OSError) -> None:
        super()._note(error)
        if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
            self.trouble = f"the device {self.device.sought} is missing"

    @contextlib.asynccontextmanager
    async def _connection(self) -> AsyncIterator[None]:
        path = self.device.find()
        with contextlib.ExitStack() as stack:
            port = stack.enter_context(
                Serial(path, self._baud, timeout=0, write_timeout=0.05, exclusive=True)
            )
            self.device.opened(path)
            if self.polled:
                stack.callback(asyncio.create_task(self._poll(port)).cancel)
                self._write = port.write
            else:
                descriptor = Descriptor(port.fileno(), self._hear, self._broken.set)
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
                    asyncio.get_running_loop().call_soon(self._hear, data)
                await asyncio.sleep(0.01)
        self._broken.set()


class UdpLink(_Reconnecting, asyncio.DatagramProtocol):
    """`udpout` talks to one address. `udpin` answers whoever has written to it."""

    MAX_PEERS = 256

    def __init__(self, address: SocketAddress) -> None:
        super().__init__(str(address), listens=address.scheme == "udpin")
        self._address = address
        self._transport: asyncio.DatagramTransport | None = None
        self._peers: dict[tuple[str, int], None] = {}

    def send(self, data: bytes, peer: Peer = None) -> None:
        if self._transport is None:
            return
        if not self._listens:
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
        self._hear(data, addr if self._listens else None)

    @contextlib.asynccontextmanager
    async def _connection(self) -> AsyncIterator[None]:
        place, listens = (self._address.host, self._address.port), self._listens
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
        super().__init__(str(address), listens=address.scheme == "tcpin")
        self._address = address
        self._streams: set[asyncio.Transport] = set()

    def send(self, data: bytes, peer: Peer = None) -> None:
        for stream in [each for each in self._streams if each is peer] or self._streams:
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
                _keep_alive(transport.get_extra_info("socket"))

            def data_received(self, data: bytes) -> None:
                link._hear(data, self.transport if link._listens else None)

            def connection_lost(self, exc: Exception | None) -> None:
                if self.transport in link._streams and not link._listens:
                    link._broken.set()
                link._streams.discard(self.transport)

        with contextlib.ExitStack() as stack:
            if self._listens:
                stack.callback((await loop.create_server(Stream, address.host, address.port)).close)
            else:
                async with asyncio.timeout(CONNECT_S):
                    await loop.create_connection(Stream, address.host, address.port)
            try:
                yield
            finally:
                while self._streams:
                    self._streams.pop().abort()


def _keep_alive(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):  # each system has only some of these
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _TCP_OPTIONS.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def link_to(address: Address) -> Link:
    if isinstance(address, SerialAddress):
        return SerialLink(address)
    return UdpLink(address) if address.scheme.startswith("udp") else TcpLink(address)
