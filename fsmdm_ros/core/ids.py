"""Anchor and tag ids, which are always text, and the topic names made from them."""

import re
from collections.abc import Iterable

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_ID_LENGTH
from fsmdm_ros.core.records import SINGLE_TAG

_DECIMAL = re.compile(r"([0-9]{1,64})(\.0*)?")
_HEX = re.compile(r"(0x)?[0-9a-f]{1,64}", re.IGNORECASE)


def topic_token(name: str) -> str:
    """An id in the characters that topic and node names allow: `DW-1A2B` gives `DW_1A2B`."""
    spelled = "".join(char if char.isascii() else f"u{ord(char):x}" for char in name)
    return "_".join(re.findall(r"[A-Za-z0-9]+", spelled))


def tag_topic(tag: str, name: str) -> str:
    return name if tag == SINGLE_TAG else f"tag_{topic_token(tag)}/{name}"


def anchor_frame(anchor_id: str) -> str:
    return f"anchor_{topic_token(anchor_id)}"


def range_topic(anchor_id: str, tag: str = SINGLE_TAG) -> str:
    return tag_topic(tag, f"{anchor_frame(anchor_id)}/range")


def check_ids(ids: Iterable[str], what: str) -> None:
    """Refuse ids that cannot each have a topic. `what` is "anchor" or "tag"."""
    owners: dict[str, str] = {}
    for name in ids:
        token = topic_token(name)
        if max(len(name), len(token)) > MAX_ID_LENGTH:
            raise InputError(
                f"{what} id {name[:20]!r}... is too long: use at most {MAX_ID_LENGTH} characters"
            )
        if not token or not name.isprintable() or name != name.strip():
            raise InputError(f"{what} id {name!r} is not usable: give it letters or digits")
        if owners.get(token) == name:
            raise InputError(f"{what} {name!r} is listed twice: give each {what} its own id")
        if token in owners:
            raise InputError(
                f"{what}s {owners[token]!r} and {name!r} would share the topic name "
                f"{what}_{token}: rename one"
            )
        owners[token] = name


class IdIndex:
    """Finds a radio's id among the user's.

    The same spelling always matches. Beyond that only numbers whose base is certain do: the
    integer 4433 matches `04433` and `0x1151`, but the text "1151" could be in either base, and
    matches `0x1151` only with `hex_text`. An id that would match two matches neither.
    """

    def __init__(self, ids: Iterable[str], *, hex_text: bool = False) -> None:
        self._hex_text = hex_text
        self._by_spelling = {name: index for index, name in enumerate(ids)}
        self._by_decimal: dict[int, list[int]] = {}
        self._by_hex: dict[int, list[int]] = {}
        for name, index in self._by_spelling.items():
            if decimal := _DECIMAL.fullmatch(name):
                self._by_decimal.setdefault(int(decimal[1]), []).append(index)
            if (number := self._as_hex(name)) is not None:
                self._by_hex.setdefault(number, []).append(index)

    def find(self, name: str | int) -> int | None:
        if (index := self._by_spelling.get(str(name))) is not None:
            return index
        if isinstance(name, int):
            matches = self._by_hex.get(name, [])
            matches = matches if self._hex_text else matches + self._by_decimal.get(name, [])
        else:
            number = self._as_hex(name)
            matches = [] if number is None else self._by_hex.get(number, [])
        return matches[0] if len(matches) == 1 else None

    def hint(self, name: str | int) -> str:
        """A remark naming the ids that an unmatched `name` may stand for, or nothing."""
        meanings = _meanings(str(name))
        similar = [repr(known) for known in self._by_spelling if meanings & _meanings(known)]
        return f" (if it is {' or '.join(similar[:3])}, spell both alike)" if similar else ""

    def _as_hex(self, name: str) -> int | None:
        match = _HEX.fullmatch(name)
        return int(name, 16) if match and (match[1] or self._hex_text) else None


def _meanings(name: str) -> set[str | int]:
    meanings: set[str | int] = {topic_token(name).lower()}
    if decimal := _DECIMAL.fullmatch(name):
        meanings.add(int(decimal[1]))
    if _HEX.fullmatch(name):
        meanings.add(int(name, 16))
    return meanings
