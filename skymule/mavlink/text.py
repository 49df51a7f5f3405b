"""Joins the chunks in which a long STATUSTEXT travels."""

from skymule.mavlink.codec import mav

CHUNK_BYTES = 50
_LONGEST_CHUNKS = 8


class TextJoiner:
    """For one sender. A text whose last chunk is lost comes out when the next text begins."""

    def __init__(self) -> None:
        self._id = 0
        self._chunks: dict[int, bytes] = {}

    def feed(self, message: mav.MAVLink_statustext_message) -> list[str]:
        # `message.text` is decoded as ASCII, which would spoil every other script.
        return self.feed_chunk(bytes(message._text_raw), message.id, message.chunk_seq)

    def feed_chunk(self, padded: bytes, text_id: int, chunk_seq: int) -> list[str]:
        chunk = padded.split(b"\0")[0]
        texts = self._flush() if text_id != self._id else []
        self._id, self._chunks[chunk_seq] = text_id, chunk
        if not text_id or len(chunk) < CHUNK_BYTES or len(self._chunks) >= _LONGEST_CHUNKS:
            texts += self._flush()
        return texts

    def _flush(self) -> list[str]:
        text = b"".join(chunk for _, chunk in sorted(self._chunks.items())).decode(errors="replace")
        self._chunks.clear()
        printable = "".join(letter if letter.isprintable() else " " for letter in text).strip()
        return [printable] if printable else []
