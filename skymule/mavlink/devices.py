"""Finds a USB radio again, whatever number it has been given.

Linux lists each under /dev/serial twice: by its make and serial number, and by its socket. Cheap
radios share one serial number. Then only one of them is listed by it, and only the socket tells.
"""

import errno
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, Self

SERIAL_FOLDER = Path("/dev/serial")


def _listed(kind: str) -> dict[str, str]:
    """Each device's name in that list."""
    names = sorted(SERIAL_FOLDER.glob(f"{kind}/*"), reverse=True)
    return {os.path.realpath(name): str(name) for name in names}


def _has_twins() -> bool:
    return bool(_listed("by-path").keys() - _listed("by-id").keys())


class LastingName(NamedTuple):
    by_id: str | None
    by_path: str | None
    has_twins: bool

    @classmethod
    def of(cls, path: str) -> Self | None:
        by_id, by_path = (_listed(k).get(os.path.realpath(path)) for k in ("by-id", "by-path"))
        return cls(by_id, by_path, _has_twins()) if by_id or by_path else None

    @property
    def path(self) -> str:
        by_socket = self.by_path and (not self.by_id or self.has_twins or _has_twins())
        return str(self.by_path if by_socket else self.by_id)

    def find(self) -> str | None:
        """The device, if it is there, and is not one of another make in its socket."""
        device = os.path.realpath(self.path)
        is_another = self.by_id and _listed("by-id").get(device, self.by_id) != self.by_id
        return device if Path(device).exists() and not is_another else None


class Device:
    """A serial port as its user named it. A name that lasts by itself is taken as it is."""

    def __init__(self, name: str) -> None:
        self.name = self.path = name
        self.known: LastingName | None = None
        self._others: Collection[LastingName] = ()
        self._may_be_replaced = False

    def remember(self, known: LastingName | None, others: Collection[LastingName]) -> None:
        """From an earlier run. Since then a new radio may have been put in the old one's place."""
        self.known, self._others, self._may_be_replaced = known, others, known is not None

    @property
    def sought(self) -> str:
        return f"{self.name} ({self.known.path})" if self.known else self.name

    def find(self) -> str:
        """What to open. Raises `FileNotFoundError` rather than give another radio."""
        if not self._is_numbered():
            return self.name
        if self.known and (found := self.known.find()):
            self._may_be_replaced = False
            return found
        is_anothers = os.path.realpath(self.name) in (each.find() for each in self._others)
        if is_anothers or (self.known and not self._may_be_replaced):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        return self.name

    def opened(self, path: str) -> None:
        self.path = path
        if self._is_numbered() and not self._may_be_replaced:
            found = LastingName.of(path)
            if found and not (self.known and self.known.has_twins):
                self.known = found

    def confirm(self) -> None:
        """What is open has shown itself to be the right radio."""
        if self._may_be_replaced:
            self.known, self._may_be_replaced = LastingName.of(self.path), False

    def _is_numbered(self) -> bool:
        return re.fullmatch(r"tty(USB|ACM)\d+", Path(self.name).name) is not None
