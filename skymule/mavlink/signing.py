"""MAVLink 2 signing: only frames from holders of the key count, and each counts once."""

import hashlib
import hmac
import os
import re
import secrets
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from skymule.decoding import UNDECODED, read_text
from skymule.errors import InputError
from skymule.mavlink.codec import mav
from skymule.mavlink.framing import SIGNATURE_BYTES, SIGNED, V2, checksum_of, header

_EPOCH_S = 1_420_070_400
_TICKS_PER_S = 100_000
_NEW_STREAM_GRACE_S = 60
_UNSIGNABLE = (mav.MAVLINK_MSG_ID_RADIO_STATUS, mav.MAVLINK_MSG_ID_RADIO)
"""A radio injects these itself, and has no key."""
_SHORTEST_PHRASE = 12


def read_key(path: Path) -> bytes:
    """64 hexadecimal digits, or a pass phrase, hashed as Mission Planner and MAVProxy hash it."""
    text = read_text(path).strip()
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    if len(text) < _SHORTEST_PHRASE or "\n" in text or UNDECODED in text:
        raise InputError(
            f"{path}: a key is one line: 64 hexadecimal digits, or a pass phrase of at least "
            f"{_SHORTEST_PHRASE} characters."
        )
    return hashlib.sha256(text.encode()).digest()


def make_key(path: Path) -> None:
    """A new random key, in a new file that only its owner can read."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(32) + "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}.") from error


def timestamp(unix_s: float) -> int:
    return int((unix_s - _EPOCH_S) * _TICKS_PER_S)


def unix_time(stamp: int) -> float:
    return stamp / _TICKS_PER_S + _EPOCH_S


class Signer:
    """Signs for one link and judges what arrives on it. `clock` gives Unix time."""

    def __init__(self, key: bytes, clock: Callable[[], float], link_id: int = 0) -> None:
        self.refused: Counter[str] = Counter()
        self._key, self._clock, self._link_id = key, clock, link_id
        self._latest = 0
        self._streams: dict[tuple[int, int, int], int] = {}

    def sign(self, frame: bytes) -> bytes:
        """The frame with our signature. MAVLink 1 has no room for one and stays as it is."""
        if frame[0] != V2:
            return frame
        body = frame[:2] + bytes([frame[2] | SIGNED]) + frame[3 : 10 + frame[1]]
        self._latest = max(self._latest + 1, timestamp(self._clock()))
        stamp = bytes([self._link_id]) + self._latest.to_bytes(6, "little")
        signed = body + checksum_of(body, header(frame).message_id) + stamp
        return signed + self._signature(signed)

    def accepts(self, frame: bytes) -> bool:
        system, component, message_id = header(frame)
        if frame[0] != V2 or not frame[2] & SIGNED:
            return message_id in _UNSIGNABLE or self._refuse("unsigned")
        # The signature comes first: a forged timestamp must not shut out the true stream.
        if not hmac.compare_digest(self._signature(frame[:-6]), frame[-6:]):
            return self._refuse("wrongly signed")
        stream = system, component, frame[-SIGNATURE_BYTES]
        stamp = int.from_bytes(frame[-12:-6], "little")
        if stamp <= self._streams.get(stream, timestamp(self._clock() - _NEW_STREAM_GRACE_S)):
            return self._refuse("replayed")
        self._streams[stream] = stamp
        self._latest = max(self._latest, stamp)
        return True

    def _signature(self, signed: bytes) -> bytes:
        return hashlib.sha256(self._key + signed).digest()[:6]

    def _refuse(self, why: str) -> bool:
        self.refused[why] += 1
        return False
