"""The arithmetic that runs for every range, in C++.

On a dozen numbers, NumPy spends far longer on a call than on the sums. Each header here names the
Python module whose updates it holds. All state stays in that module's objects.
"""

import ctypes
import types
from typing import Any

from fsmdm_ros.native.build import library

kernels: Any = types.SimpleNamespace()  # kernels.cpp lists them
ctypes.PyDLL(str(library())).define_kernels(ctypes.py_object(kernels))
