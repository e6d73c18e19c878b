"""Real ROS 2 interface packages, made by rosidl for the tests and cached between runs.

Building needs CMake, C and C++ compilers, Python's headers and rosidl's generators.
"""

import ctypes
import fcntl
import functools
import hashlib
import importlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

CACHE = Path(__file__).resolve().parents[1] / ".pytest_cache" / "messages"

# The drivers' own names and types, for the fields that matter here and a few that do not.
DRIVER_SHAPES = {
    "LinktrackNode2": "uint8 role; uint8 id; float32 dis; float32 rx_rssi",
    "LinktrackNodeframe2": "uint8 id; uint32 local_time; float32[3] pos_3d; LinktrackNode2[] nodes",
    "LinktrackTagframe0": "uint8 id; uint32 local_time; float32[3] pos_3d; float32[8] dis_arr",
    "Anchor": "string id; float64 dist",
    "UWBMeas": "Anchor[] measurements",
    "BeaconDistance": "uint8 address_hedge; uint8 address_beacon; float64 distance_m",
    "RangeStamped": (
        "std_msgs/Header header; float32 range; uint64 from_id; uint64 to_id; float32 covariance"
    ),
}
PACKAGES = {
    "driver_shapes": DRIVER_SHAPES,
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms"},
}

MANIFEST = """<package format="3">
  <name>{name}</name><version>0.0.0</version><description>Messages for tests</description>
  <maintainer email="tests@example.org">tests</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.21)
project({name})
foreach(package ament_cmake rosidl_default_generators std_msgs geometry_msgs)
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependency})
# The wheels' targets name include folders of the machine that built them.
get_directory_property(targets IMPORTED_TARGETS)
foreach(target ${{targets}})
  get_target_property(folders ${{target}} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/cp")
    set_target_properties(${{target}} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${{folders}}")
  endif()
endforeach()
ament_package()
"""


def environment(name):
    """`os.environ`, for a child process that is to import the package `name`."""
    variables = dict(os.environ)
    if not _installed(name):
        prefix = _built(name)
        _prepend(variables, PYTHONPATH=prefix / "python", LD_LIBRARY_PATH=prefix / "lib")
    return variables


@functools.cache
def load(name):
    """The module `name.msg`, which stays importable in this process from now on."""
    if not _installed(name):
        prefix = _built(name)
        # ROS opens type support by its bare name, which finds a library that is already loaded.
        for library in sorted(prefix.glob("lib/*.so")):
            ctypes.CDLL(str(library))
        sys.path.append(str(prefix / "python"))
    return importlib.import_module(f"{name}.msg")


def definition(fields):
    return fields.replace("; ", "\n") + "\n"


def _installed(name):
    spec = importlib.util.find_spec(name)
    return bool(spec and spec.origin and CACHE not in Path(spec.origin).parents)


def _built(name):
    rclpy = Path(importlib.util.find_spec("rclpy").origin)
    recipe = (PACKAGES[name], CMAKE, sys.version, np.__version__, rclpy, rclpy.stat().st_mtime)
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            _build(name, folder)
            (folder / "done").touch()
    return folder / "install"


def _build(name, folder):
    source, build, prefix = folder / "source", folder / "build", folder / "install"
    shutil.rmtree(build, ignore_errors=True)
    (source / "msg").mkdir(parents=True, exist_ok=True)
    for kind, fields in PACKAGES[name].items():
        (source / "msg" / f"{kind}.msg").write_text(definition(fields))
    (source / "package.xml").write_text(MANIFEST.format(name=name))
    (source / "CMakeLists.txt").write_text(
        CMAKE.format(
            name=name,
            files=" ".join(f"msg/{kind}.msg" for kind in PACKAGES[name]),
            dependency="geometry_msgs" if name == "tf2_msgs" else "std_msgs",
        )
    )
    variables = dict(os.environ)
    if Path(sys.prefix, "share", "rclpy").is_dir():  # ROS from wheels, which nothing has sourced
        _prepend(variables, AMENT_PREFIX_PATH=sys.prefix, PATH=Path(sys.prefix, "bin"))
    _prepend(variables, CMAKE_PREFIX_PATH=variables.get("AMENT_PREFIX_PATH", ""))
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_RPATH": prefix / "lib",
        "PYTHON_INSTALL_DIR": "python",
        "PYTHON_EXECUTABLE": sys.executable,
        "Python3_EXECUTABLE": sys.executable,
    }
    for arguments in (
        ["-S", source, "-B", build, *(f"-D{key}={value}" for key, value in options.items())],
        ["--build", build, "--parallel", str(os.cpu_count()), "--target", "install"],
    ):
        done = subprocess.run(["cmake", *arguments], env=variables, capture_output=True, text=True)
        assert done.returncode == 0, f"cannot generate {name}:\n{done.stdout}\n{done.stderr}"


def _prepend(variables, **folders):
    for name, folder in folders.items():
        variables[name] = os.pathsep.join(filter(None, [str(folder), variables.get(name)]))
