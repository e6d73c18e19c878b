"""Parameters declared once, for ROS descriptors, launch arguments, flags and the reference."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from fsmdm_ros.core.errors import InputError

_FLAG_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    """What a setting means and which values it takes. `kind` `tuple` is a list of `item`."""

    kind: type
    default: Any
    help: str
    unit: str = ""
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    item: type = str

    @property
    def accepts(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        noun = {
            bool: "true or false",
            int: "a whole number",
            float: "a number",
            str: "text",
            tuple: "a comma-separated list" + " of numbers" * (self.item is float),
        }[self.kind]
        if self.bounds is None:
            return noun
        return f"{noun} from {self.bounds[0]:g} to {self.bounds[1]:g} {self.unit}".rstrip()

    @property
    def default_text(self) -> str:
        """The default as a user would type it; empty where there is none."""
        if self.default is None:
            return ""
        if self.kind is bool:
            return str(self.default).lower()
        return ",".join(map(str, self.default)) if self.kind is tuple else str(self.default)

    @property
    def summary(self) -> str:
        return f"{self.help} (default: {self.default_text})" if self.default_text else self.help

    def parse(self, name: str, value: Any) -> Any:
        """Return `value`, typed or as text, as this parameter's type."""
        if self.default is None and (value is None or value == ""):
            return None
        try:
            parsed = self._convert(value)
            low, high = self.bounds or (None, None)
            if (low is not None and not low <= parsed <= high) or (
                self.choices and parsed not in self.choices
            ):
                raise ValueError
        except (ValueError, TypeError, KeyError, OverflowError):
            raise InputError(f"{name} is {value!r}: give {self.accepts}") from None
        return parsed

    def _convert(self, value: Any) -> Any:
        if self.kind is bool:
            return _FLAG_WORDS[str(value).strip().lower()]
        if self.kind is tuple:
            words = value.strip("[] ").split(",") if isinstance(value, str) else value
            words = [word for word in (str(w).strip("'\" ") for w in words) if word]
            return tuple(map(Parameter(self.item, "", "")._convert, words))
        if value is None or isinstance(value, bool | list | dict):
            raise TypeError
        if self.kind is str:
            return str(value)
        number = float(value)
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            raise ValueError
        return self.kind(value if isinstance(value, numbers.Integral) else number)


def parameter(default: Any, help: str, *, kind: type | None = None, **details: Any) -> Any:
    """Declare a field of a `Settings` class. A default of None makes it optional."""
    declared = Parameter(kind or type(default), default, help, **details)
    return dataclasses.field(default=default, metadata={"parameter": declared})


SettingsT = TypeVar("SettingsT", bound="Settings")


@dataclass(frozen=True)
class Settings:
    """One component's parameters, valid from construction on."""

    def __post_init__(self) -> None:
        for name, declared in self.parameters().items():
            object.__setattr__(self, name, declared.parse(name, getattr(self, name)))
        self.check()

    def check(self) -> None:
        """Raise `InputError` for values that are valid alone but not together."""

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return {field.name: field.metadata["parameter"] for field in dataclasses.fields(cls)}

    @classmethod
    def pick(cls: type[SettingsT], values: Mapping[str, Any]) -> SettingsT:
        """Build from those of `values` that this class declares."""
        return cls(**{name: values[name] for name in cls.parameters() if name in values})
