"""Range localization that stays right when many of the ranges are wrong.

`locate` and `Tracker` are the whole Python interface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fsmdm_ros.core.offline.cold import locate
    from fsmdm_ros.core.offline.tracker import Tracker

__all__ = ["Tracker", "locate"]

_MODULES = {"locate": "cold", "Tracker": "tracker"}


def __getattr__(name: str) -> Any:
    # Lazy, so that the command can limit NumPy's threads before NumPy loads.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.core.offline.{_MODULES[name]}"), name)
