"""What a request for an order says, and what becomes of the part that the order does not read.

hold, pause, recall     are obeyed whatever else comes with them. The answer tells of it
approve, resume         are for the whole site, so they are refused if the rest seems to single
                        out an aircraft or a cluster. Programs may add anything else
all others              are refused with anything else, but for the cache-busting key `_`
"""

import difflib
import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import unquote_plus

from pydantic import TypeAdapter, ValidationError

from skymule.errors import InputError
from skymule.site.model import folded_name

_KEYS = {
    "hold": (),
    "approve": (),
    "acknowledge": ("alarm",),
    "release": ("uav", "new_battery"),
    "send": ("cluster", "uav"),
    "skip": ("cluster",),
    "land": ("uav", "confirm"),
}
"""What each order reads, if that is not just `uav`."""
_STOPPING = "hold", "pause", "recall"
_FOR_THE_SITE = "approve", "resume"
_HARMLESS = "_", "confirm"
_SINGLING_OUT = "cluster", "clusters", "drone", "vehicle", "name", "sysid", "system_id", "sortie"


@dataclass(frozen=True)
class OrderRequest:
    what: str
    query: Sequence[tuple[str, str]]
    body: bytes | None
    """Nothing if it could not be read."""

    def values(self, key: str) -> list[str]:
        """Nothing, for a key that this order does not read."""
        return list(dict.fromkeys(v for k, v in self.query if k == key and k in self._keys))

    def value(self, key: str) -> str | None:
        return next(iter(self.values(key)), None)

    def flag(self, key: str) -> bool:
        try:
            return TypeAdapter(bool).validate_python(self.value(key) or False)
        except ValidationError as error:
            raise InputError(f"{key} must be true or false.") from error

    def check(self, names: Collection[str]) -> list[str]:
        """Given the site's aircraft and clusters. Returns what the answer should add."""
        what, is_stopping = self.what, self.what in _STOPPING
        for key in self._keys:
            if len(self.values(key)) > 1 and key != "alarm" and not is_stopping:
                raise InputError(f"the order was not taken: {key} is given more than once.")
        unread = list(self._unread())
        if is_stopping or what in _FOR_THE_SITE:
            folded = set(map(folded_name, names))
            unread = [
                (part, words)
                for part, words in unread
                if words is None or any(_singles_out(word, folded) for word in words)
            ]
        if not unread:
            return []
        reads = f"only {' and '.join(self._keys)}, in the query" if self._keys else "no key"
        why = f"{what} takes {reads}, and does not read {unread[0][0]}."
        if is_stopping:
            return [f"Note that {why}"]
        raise InputError(f"the order was not taken: {why}")

    @property
    def _keys(self) -> Sequence[str]:
        return _KEYS.get(self.what, ("uav",))

    def _unread(self) -> Iterator[tuple[str, Sequence[str] | None]]:
        """Each part, with its words if it could be read."""
        for key, value in self.query:
            if key not in (*self._keys, *_HARMLESS):
                yield f"the key {key[:40]!r}", (key, value)
        if self.body is None:
            yield "the request's body", None
        elif words := self._words_of(self.body):
            yield "the request's body", words

    def _words_of(self, body: bytes) -> list[str]:
        """Without what only repeats the query."""
        try:
            said = json.loads(body)
            if isinstance(said, dict):
                said = {k: v for k, v in said.items() if v is not None and [v] != self.values(k)}
            return list(_words(said))
        except (ValueError, RecursionError):
            text = unquote_plus(body.decode("utf-8-sig", "replace"))
            return re.findall(r"[\w-]+", text)


def _words(said: object) -> Iterator[str]:
    if isinstance(said, dict):
        said = [*said, *said.values()]
    if isinstance(said, list):
        for each in said:
            yield from _words(each)
    elif said not in (None, ""):
        yield str(said)


def _singles_out(word: str, names: Collection[str]) -> bool:
    word = folded_name(word)
    is_like_a_key = difflib.get_close_matches(word, ("uav", "uav_name", "aircraft"), cutoff=0.65)
    return word in names or word in _SINGLING_OUT or bool(is_like_a_key)
