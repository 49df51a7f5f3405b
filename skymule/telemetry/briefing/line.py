"""Carries briefings and accounts in TUNNEL messages, over a link that loses some."""

import math
import struct
import zlib
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, mav
from skymule.telemetry.briefing.contents import Contents
from skymule.telemetry.reports import tunnel, tunnel_payload

_VERSION = 1
_PART = struct.Struct("<BIBB")
_QUESTION = struct.Struct("<BII??")
_WORD = struct.Struct("<ff?")
"""It follows a question, unless that is an older controller's."""
_PART_BYTES = 128 - _PART.size
_MOST_BYTES = 2**17


class Kind(IntEnum):
    TEXT = 0xD320
    """A part of a briefing or an account, as compressed JSON."""
    QUESTION = 0xD321


class Word(NamedTuple):
    """What the controller knows that bears on a wait at a cluster."""

    wind_mps: float | None
    wind_from_deg: float | None
    must_stay: bool

    def packed(self) -> bytes:
        return _WORD.pack(*(math.nan if value is None else value for value in self))

    @classmethod
    def unpacked(cls, data: bytes) -> "Word | None":
        if len(data) < _WORD.size:
            return None
        wind_mps, from_deg, must_stay = _WORD.unpack_from(data)
        wind_mps, from_deg = (each if 0 <= each <= 360 else None for each in (wind_mps, from_deg))
        return cls(wind_mps, from_deg, must_stay)


class Question(NamedTuple):
    """The controller asks for the account of a sortie."""

    token: int
    known: int
    """The checksum of the account that it has."""
    wants_it_home: bool
    is_taken_over: bool
    """The controller knows that somebody else steers it."""
    word: Word | None = None


class Line:
    """`peer` is the other end's system and component. 0 stands for any component.

    A text is sent whole each time it is asked for. Parts that arrive are kept, so that the tries
    add up. If the other end has it already, a part without content says so.
    """

    def __init__(self, channel: Channel, peer: tuple[int, int]) -> None:
        self.on_text: Callable[[bytes], None] = lambda text: None
        self.on_no_news: Callable[[], None] = lambda: None
        self.on_question: Callable[[Question], None] = lambda question: None
        self.known = 0
        """The checksum of the last text that arrived."""
        self._channel, self._peer = channel, peer
        self._checksum, self._parts = 0, dict[int, bytes]()
        channel.listeners.append(self._receive)

    def close(self) -> None:
        self._channel.listeners.remove(self._receive)

    def tell(self, contents: Contents, known: int | None = None) -> None:
        packed = zlib.compress(contents.model_dump_json(exclude_defaults=True).encode(), 9)
        checksum, starts = zlib.crc32(packed), range(0, len(packed), _PART_BYTES)
        if checksum == known:
            self._send(Kind.TEXT, _PART.pack(_VERSION, checksum, 0, 0))
            return
        for index, start in enumerate(starts):
            heading = _PART.pack(_VERSION, checksum, index, len(starts))
            self._send(Kind.TEXT, heading + packed[start : start + _PART_BYTES])

    def ask(
        self,
        token: int,
        *,
        wants_it_home: bool = False,
        is_taken_over: bool = False,
        word: Word | None = None,
    ) -> None:
        question = _QUESTION.pack(_VERSION, token, self.known, wants_it_home, is_taken_over)
        self._send(Kind.QUESTION, question + (word.packed() if word else b""))

    def _send(self, kind: Kind, payload: bytes) -> None:
        message = tunnel(kind, payload)
        message.target_system, message.target_component = self._peer
        self._channel.send(message, self._peer[0])

    def _receive(self, message: Message) -> None:
        if not isinstance(message, mav.MAVLink_tunnel_message):
            return
        payload, ours = tunnel_payload(message), self._channel.identity[0]
        between_us = (message.get_srcSystem(), message.target_system) == (self._peer[0], ours)
        if not between_us or payload[:1] != bytes([_VERSION]):
            return
        if message.payload_type == Kind.QUESTION and len(payload) >= _QUESTION.size:
            question = Question(*_QUESTION.unpack_from(payload)[1:])
            self.on_question(question._replace(word=Word.unpacked(payload[_QUESTION.size :])))
        elif message.payload_type == Kind.TEXT and len(payload) >= _PART.size:
            _, checksum, index, count = _PART.unpack_from(payload)
            if index < count:
                self._gather(checksum, index, count, payload[_PART.size :])
            elif checksum == self.known:
                self.on_no_news()

    def _gather(self, checksum: int, index: int, count: int, part: bytes) -> None:
        if checksum != self._checksum:
            self._checksum, self._parts = checksum, {}
        self._parts[index] = part
        packed = b"".join(self._parts.get(n, b"") for n in range(count))
        if zlib.crc32(packed) != checksum:
            return
        self._parts = {}
        try:
            text = zlib.decompressobj().decompress(packed, _MOST_BYTES)
        except zlib.error:
            return
        self.known = checksum
        self.on_text(text)
