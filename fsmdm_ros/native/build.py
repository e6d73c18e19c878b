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
_CURE = "install g++ or `pip install ziglang`, or name a compiler in CXX"
_PYTHON_SYMBOLS = {  # on Linux, the loader finds them unaided
    "darwin": ["-undefined", "dynamic_lookup"],
    "win32": [f"-L{sys.base_prefix}/libs", "-lpython3"],
}


def library(folder: Path = SOURCES) -> Path:
    """An installation brings it along. A checkout builds it here, and again after each edit."""
    sources = b"".join(path.read_bytes() for path in sorted(SOURCES.glob("*.[ch]pp")))
    target = folder / f"kernels-{platform.machine()}-{zlib.crc32(sources):08x}.so"
    if not target.exists():
        _build(target)
        for stale in set(folder.glob("kernels-*.so")) - {target}:
            with contextlib.suppress(OSError):
                stale.unlink()
    return target


def system_compiler() -> list[str]:
    return shlex.split(os.environ.get("CXX", "")) or (["c++"] if shutil.which("c++") else [])


def _build(target: Path) -> None:
    if not (command := system_compiler()):
        if not importlib.util.find_spec("ziglang"):
            raise OSError(f"no C++ compiler to build {target}: {_CURE}")
        command = [sys.executable, "-m", "ziglang", "c++"]
    command += [*_FLAGS, str(SOURCES / "kernels.cpp"), *_PYTHON_SYMBOLS.get(sys.platform, [])]
    if sys.stderr and sys.stderr.isatty():
        print("fsmdm: compiling the C++, which has changed", file=sys.stderr)
    # Several nodes may start at once, and none may load half a file.
    try:
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            partial = Path(scratch, target.name)
            subprocess.run([*command, "-o", str(partial)], check=True)
            partial.replace(target)
    except (subprocess.CalledProcessError, FileNotFoundError):
        raise OSError(f"{command[0]} could not build {target}, which is C++17: {_CURE}") from None
    except OSError as error:
        raise OSError(f"cannot write {target} ({error.strerror}): install the package") from None
