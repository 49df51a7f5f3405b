"""Finds MAVLink 1 and 2 frames in a stream of bytes.

A frame counts only if its message is known and its checksum holds. Anything else costs one byte,
not the length that it claims, so noise takes no good frame with it.
"""

import re
from typing import NamedTuple

from skymule.mavlink.codec import mav

START = re.compile(b"[\xfd\xfe]")
MAX_FRAME_BYTES = 280
NOT_A_FRAME = 0
INCOMPLETE = -1

_V2 = 0xFD
_SIGNED = 0x01
_SIGNATURE_BYTES = 13
_SEEDS = {key: bytes([kind.crc_extra]) for key, kind in mav.mavlink_map.items()}
_PAYLOAD_BYTES = {key: kind.unpacker.size for key, kind in mav.mavlink_map.items()}


class Header(NamedTuple):
    system: int
    component: int
    message_id: int


def header(frame: bytes) -> Header:
    if frame[0] == _V2:
        return Header(frame[5], frame[6], int.from_bytes(frame[7:10], "little"))
    return Header(frame[3], frame[4], frame[5])


def frame_length(data: bytes, start: int) -> int:
    """The length of the frame at a start byte, or `NOT_A_FRAME`, or `INCOMPLETE`."""
    v2 = data[start] == _V2
    payload = start + (10 if v2 else 6)
    if payload > len(data):
        return INCOMPLETE
    flags, size = data[start + 2] if v2 else 0, data[start + 1]
    message_id = int.from_bytes(data[payload - (3 if v2 else 1) : payload], "little")
    if flags & ~_SIGNED or message_id not in _SEEDS:
        return NOT_A_FRAME
    if not v2 and size > _PAYLOAD_BYTES[message_id]:  # MAVLink 2 may carry fields newer than ours
        return NOT_A_FRAME
    checksum = payload + size
    end = checksum + 2 + (_SIGNATURE_BYTES if flags else 0)
    if end > len(data):
        return INCOMPLETE
    expected = mav.x25crc(data[start + 1 : checksum] + _SEEDS[message_id]).crc
    return end - start if expected == data[checksum] | data[checksum + 1] << 8 else NOT_A_FRAME


class FrameReader:
    """Reassembles frames from the pieces in which one sender's bytes arrive."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        data, frames, position = self._pending + data, [], 0
        self._pending = b""
        while found := START.search(data, position):
            start = found.start()
            length = frame_length(data, start)
            if length == INCOMPLETE:
                self._pending = data[start:]
                break
            if length:
                frames.append(data[start : start + length])
            position = start + max(length, 1)
        return frames
