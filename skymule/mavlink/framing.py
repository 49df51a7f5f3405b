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

V2 = 0xFD
SIGNED = 0x01
SIGNATURE_BYTES = 13
_SEEDS = {key: bytes([kind.crc_extra]) for key, kind in mav.mavlink_map.items()}
_PAYLOAD_BYTES = {key: kind.unpacker.size for key, kind in mav.mavlink_map.items()}


class Header(NamedTuple):
    system: int
    component: int
    message_id: int


def header(frame: bytes) -> Header:
    if frame[0] == V2:
        return Header(frame[5], frame[6], int.from_bytes(frame[7:10], "little"))
    return Header(frame[3], frame[4], frame[5])


def frame_length(data: bytes, start: int) -> int:
    """The length of the frame at a start byte, or `NOT_A_FRAME`, or `INCOMPLETE`."""
    v2 = data[start] == V2
    payload = start + (10 if v2 else 6)
    if payload > len(data):
        return INCOMPLETE
    flags, size = data[start + 2] if v2 else 0, data[start + 1]
    message_id = int.from_bytes(data[payload - (3 if v2 else 1) : payload], "little")
    if flags & ~SIGNED or message_id not in _SEEDS:
        return NOT_A_FRAME
    if not v2 and size > _PAYLOAD_BYTES[message_id]:  # MAVLink 2 may carry fields newer than ours
        return NOT_A_FRAME
    checksum = payload + size
    end = checksum + 2 + (SIGNATURE_BYTES if flags else 0)
    if end > len(data):
        return INCOMPLETE
    sound = checksum_of(data[start:checksum], message_id) == data[checksum : checksum + 2]
    return end - start if sound else NOT_A_FRAME


def checksum_of(header_and_payload: bytes, message_id: int) -> bytes:
    return int(mav.x25crc(header_and_payload[1:] + _SEEDS[message_id]).crc).to_bytes(2, "little")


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
