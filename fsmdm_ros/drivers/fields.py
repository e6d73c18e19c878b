"""Paths into a message and patterns of topic names. Both are parsed, and never evaluated."""

import array
import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.limits import MAX_ANCHORS, MAX_TAGS

Index = tuple[int, ...]  # a position in each array that a path spreads over

_STEP = re.compile(r"([A-Za-z]\w*)(\[([0-9]{0,6})\])?", re.ASCII)
_TOPIC = re.compile(r"(/(\w|\{anchor\}|\{tag\})+)+", re.ASCII)
_MAX_VALUES = MAX_ANCHORS * MAX_TAGS


@dataclass(frozen=True)
class FieldPath:
    """`nodes[].dis` is the `dis` of every element of `nodes`, and `data[1]` is one element."""

    name: str  # of the parameter, for messages
    text: str
    steps: tuple[str | int | None, ...]  # a field, an element, or None for every element

    @classmethod
    def parse(cls, name: str, text: str) -> "FieldPath":
        steps: list[str | int | None] = []
        for part in text.split("."):
            if not (match := _STEP.fullmatch(part)):
                raise InputError(
                    f"{name} is {text!r}: give a field path such as distance or nodes[].dis"
                )
            steps.append(match[1])
            if match[2]:
                steps.append(int(match[3]) if match[3] else None)
        return cls(name, text, tuple(steps))

    @property
    def depth(self) -> int:
        return self.steps.count(None)

    def values(self, message: Any) -> dict[Index, Any]:
        found: dict[Index, Any] = {(): message}
        for step in self.steps:
            if isinstance(step, str):
                found = {index: self._field(value, step) for index, value in found.items()}
                continue
            if not all(map(is_array, found.values())):
                raise self.misfit("that field is no array: remove its brackets")
            if step is not None:
                if any(len(items) <= step for items in found.values()):
                    raise self.misfit(f"the array has no element {step}: count from 0")
                found = {index: items[step] for index, items in found.items()}
            elif sum(map(len, found.values())) > _MAX_VALUES:
                raise self.misfit(f"it holds over {_MAX_VALUES} values: check the topic")
            else:
                found = {
                    (*index, position): value
                    for index, items in found.items()
                    for position, value in enumerate(items)
                }
        return found

    def misfit(self, problem: str) -> InputError:
        return InputError(f"{self.name} is {self.text!r}, but {problem}")

    def _field(self, message: Any, field: str) -> Any:
        if is_array(message):
            raise self.misfit(f"{field!r} follows an array: put [] after the array's name")
        fields = field_names(message)
        if field not in fields:
            raise self.misfit(
                f"there is no {field!r}: choose from {', '.join(fields) or 'nothing'}"
            )
        return getattr(message, field)


def field_names(message: Any) -> list[str]:
    """The fields of a message from rclpy or from rosbags. A path can reach nothing else."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):
        return [field.name for field in dataclasses.fields(message) if field.name[0] != "_"]
    return []


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | array.array | np.ndarray)


class TopicPattern:
    """A topic's full name, in which `{anchor}` and `{tag}` stand for ids."""

    def __init__(self, text: str) -> None:
        self.text = "/" + text.removeprefix("/")
        self.holds = re.findall(r"\{(\w+)\}", text)
        if not _TOPIC.fullmatch(self.text) or len(set(self.holds)) < len(self.holds):
            raise InputError(
                f"driver_topic is {text!r}: give a topic's name, with {{anchor}} or {{tag}} once "
                "where it holds an id"
            )
        self._pattern = re.compile(re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", self.text))

    def match(self, topic: str) -> dict[str, str] | None:
        """The ids in `topic`, or None if it is another topic."""
        match = self._pattern.fullmatch("/" + topic.removeprefix("/"))
        return match.groupdict() if match else None
