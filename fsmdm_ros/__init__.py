"""Range localization that stays right when many of the ranges are wrong.

`load_anchors`, `locate` and `Tracker` are the whole Python interface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["Tracker", "__version__", "load_anchors", "locate"]

if TYPE_CHECKING:
    from fsmdm_ros.core.offline.cold import locate
    from fsmdm_ros.core.offline.tracker import Tracker
    from fsmdm_ros.files.anchors import load_anchors
else:
    _MODULES = {
        "Tracker": "core.offline.tracker",
        "load_anchors": "files.anchors",
        "locate": "core.offline.cold",
    }

    def __getattr__(name: str) -> Any:
        # Lazy, so that the command can limit NumPy's threads before NumPy loads.
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
