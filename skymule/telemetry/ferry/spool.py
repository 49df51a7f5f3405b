"""A stretch of one stream on disk: it grows at the end and is freed from the start."""

import os
from bisect import bisect_right
from pathlib import Path

from skymule.files import write_whole

_SEGMENT_BYTES = 256 * 1024


class Spool:
    """Each file is named by the offset of its first byte, so no kill can confuse it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        self._segments = sorted(int(path.stem, 16) for path in folder.glob("*.v1"))
        mark = folder / "start"
        marked = mark.read_text().strip() if mark.exists() else ""
        self.start = int(marked) if marked.isdigit() else min(self._segments, default=0)
        self.end = self.start
        if self._segments:
            self.end = max(self.start, self._segments[-1] + self._path(-1).stat().st_size)
        self._drop_freed_segments()

    def append(self, data: bytes, *, durably: bool = False) -> None:
        if not self._segments or self.end - self._segments[-1] >= _SEGMENT_BYTES:
            self._segments.append(self.end)
        with self._path(-1).open("ab", buffering=0) as file:
            while data:
                written = file.write(data)
                self.end, data = self.end + written, data[written:]
            if durably:
                os.fsync(file.fileno())

    def read(self, offset: int, size: int) -> bytes:
        """Empty for a stretch that is not wholly here."""
        if not self.start <= offset < offset + size <= self.end:
            return b""
        index = bisect_right(self._segments, offset) - 1
        with self._path(index).open("rb", buffering=0) as file:
            file.seek(offset - self._segments[index])
            data = file.read(size)
        return data + self.read(offset + len(data), size - len(data)) if data else b""

    def free(self, up_to: int) -> None:
        """Forget everything before an offset. Past the end, the spool carries on from there."""
        if up_to > self.start:
            write_whole(self._folder / "start", f"{up_to}\n")
            self.start, self.end = up_to, max(self.end, up_to)
            self._drop_freed_segments()

    def _drop_freed_segments(self) -> None:
        while self._segments and [*self._segments[1:2], self.end][0] <= self.start:
            self._path(0).unlink(missing_ok=True)
            del self._segments[0]

    def _path(self, index: int) -> Path:
        return self._folder / f"{self._segments[index]:016x}.v1"
