"""Compiles the C++ into a shared library. setup.py runs this too, so it imports nothing of ours."""

import contextlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

SOURCES = Path(__file__).parent
_FLAGS = ["-std=c++17", "-O3", "-fno-math-errno", "-fPIC", "-shared", "-fvisibility=hidden", "-s"]
_PYTHON_SYMBOLS = {  # on Linux, the loader finds them unaided
    "darwin": ["-undefined", "dynamic_lookup"],
    "win32": [f"-L{sys.base_prefix}/libs", "-lpython3"],
}


def compiler() -> list[str]:
    """The command of the system's C++ compiler, or else of the one that pip installs, if any."""
    if chosen := os.environ.get("CXX"):
        return shlex.split(chosen)
    if shutil.which("c++"):
        return ["c++"]
    return [sys.executable, "-m", "ziglang", "c++"] if importlib.util.find_spec("ziglang") else []


def library() -> Path:
    """An installation brings it along. A checkout gets it here, and again after each edit."""
    return SOURCES / _name() if (SOURCES / _name()).exists() else build(SOURCES)


def build(folder: Path) -> Path:
    """Put the library in `folder`, in place of those of other sources."""
    target = folder / _name()
    if not (command := compiler()):
        raise ImportError(f"no C++ compiler to build {target}: install g++, or pip install ziglang")
    command += [*_FLAGS, str(SOURCES / "kernels.cpp"), *_PYTHON_SYMBOLS.get(sys.platform, [])]
    # Several nodes may start at once, and none may load half a file.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        partial = Path(scratch, target.name)
        subprocess.run([*command, "-o", str(partial)], check=True)
        partial.replace(target)
    for stale in set(folder.glob("kernels-*.so")) - {target}:
        with contextlib.suppress(OSError):
            stale.unlink()
    return target


def _name() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(SOURCES.glob("*.[ch]pp")))
    return f"kernels-{platform.machine()}-{zlib.crc32(sources):08x}.so"
