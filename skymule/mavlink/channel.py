"""One component's view of a link: whole messages in, numbered frames out."""

from collections.abc import Callable

from skymule.mavlink.codec import GROUND_STATION, Encoder, Message, decode
from skymule.mavlink.framing import FrameReader
from skymule.mavlink.links import Link, Peer
from skymule.mavlink.signing import Signer

_MAX_READERS = 256


class Channel:
    """`listeners` get every message received. `taps` get every frame, and whether we sent it."""

    def __init__(
        self, link: Link, identity: tuple[int, int] = GROUND_STATION, signer: Signer | None = None
    ) -> None:
        self.signer = signer
        self.link = link
        self.identity = identity
        self.listeners: list[Callable[[Message], None]] = []
        self.taps: list[Callable[[bytes, bool], None]] = []
        self._encoder = Encoder(*identity)
        self._readers: dict[Peer, FrameReader] = {}
        self._heard_at: dict[int, Peer] = {}
        link.on_bytes = self._receive

    def send(self, message: Message, system: int | None = None) -> None:
        """Send to where `system` was last heard, or else to everyone on the link."""
        self.send_frame(self._encoder.encode(message), system)

    def send_frame(self, frame: bytes, system: int | None = None) -> None:
        if self.signer:
            frame = self.signer.sign(frame)
        for tap in self.taps:
            tap(frame, True)
        self.link.send(frame, self._heard_at.get(system) if system else None)

    def _receive(self, data: bytes, peer: Peer) -> None:
        if peer not in self._readers:
            if len(self._readers) >= _MAX_READERS:
                del self._readers[next(iter(self._readers))]
            self._readers[peer] = FrameReader()
        for frame in self._readers[peer].feed(data):
            if self.signer and not self.signer.accepts(frame):
                continue
            for tap in self.taps:
                tap(frame, False)
            message = decode(frame)
            self._heard_at[message.get_srcSystem()] = peer
            for listener in tuple(self.listeners):
                listener(message)
