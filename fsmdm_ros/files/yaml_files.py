"""The one YAML reader. Scalars stay text, so that `007`, `0x1151` and `no` remain ids."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH
from fsmdm_ros.files.text import COMPRESSED_SUFFIXES, UNDECODED, read_source

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("~", "null", "Null", "NULL")
_MAX_VALUES = MAX_YAML_BYTES // 4  # counted with aliases expanded


def is_yaml(path: str | Path) -> bool:
    suffixes = [
        each for each in Path(str(path).lower()).suffixes if each not in COMPRESSED_SUFFIXES
    ]
    return suffixes[-1:] in ([".yaml"], [".yml"])


def read_yaml(path: str | Path) -> Any:
    """Return dicts, lists and strings. An empty or null value is "", and an empty file is {}."""
    text = read_source(path, MAX_YAML_BYTES).text().read()
    try:
        documents = _Builder(path, yaml.parse(text, _PARSER)).documents()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{place} is not valid YAML ({problem}): "
            "check brackets and quotes, indent with spaces, and put a space after each colon"
        ) from None
    if len(documents) > 1:
        raise InputError(f"{path} holds several YAML documents: remove the --- between them")
    return documents[0] if documents else {}


class _Builder:
    """Builds values from the parser's events, so that limits apply before the work is done."""

    def __init__(self, path: str | Path, events: Iterator[Any]) -> None:
        self._path = path
        self._events = events
        self._named: dict[str, Any] = {}
        self._values = 0

    def documents(self) -> list[Any]:
        documents = (
            self._build(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        )
        return [document for document in documents if document != ""]

    def _build(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._named:
                raise self._error(event, f"*{event.anchor} names nothing above it: quote it")
            return self._copy(self._named[event.anchor], event, depth)
        self._count(event, depth)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            if UNDECODED in event.value:
                raise self._error(event, "the text is not Unicode: save the file as UTF-8")
            value = "" if event.value in _NULLS and not event.style else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._build(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._named[event.anchor] = value
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for event in self._children():
            key, value = self._build(event, depth), self._build(next(self._events), depth)
            if not isinstance(key, str):
                raise self._error(event, "a key is a list or a mapping: quote it")
            if key in mapping:
                raise self._error(event, f"{key!r} is listed twice: keep one")
            if key != "<<":
                mapping[key] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self._error(event, "<< merges mappings only: give it one")
                inherited = base | inherited
        return inherited | mapping

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        self._count(event, depth, len(value) // 64 if isinstance(value, str) else 0)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value

    def _count(self, event: Any, depth: int, bulk: int = 0) -> None:
        self._values += 1 + bulk
        if depth > MAX_YAML_DEPTH:
            raise self._error(event, f"nested over {MAX_YAML_DEPTH} levels deep: flatten it")
        if self._values > _MAX_VALUES:
            raise self._error(event, f"over {_MAX_VALUES} values, counting aliases: use fewer")

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._path}, line {event.start_mark.line + 1}: {problem}")
