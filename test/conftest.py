"""Keep tests seeded, and their DDS traffic on loopback in a domain of their own."""

import gc
import os
import re
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))  # for `benchmarks`, which is not installed

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The workers of one run inherit its number, and add their own.
_RUN = int(os.environ.setdefault("FSMDM_TEST_RUN", str(os.getpid())))
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
os.environ["ROS_DOMAIN_ID"] = str(60 + (4 * _RUN + _WORKER) % 40)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.pop("ROS_DISCOVERY_SERVER", None)
# Commands that tests start run this checkout, whatever else is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _excuse_pip_only((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _excuse_pip_only((yield).get_result())


def _excuse_pip_only(report):
    """Under a system ROS, skip what needs a package that apt lacks. `make test` never skips it."""
    if report.failed and "ROS_DISTRO" in os.environ:
        missing = re.search(r"No module named '(rosbags|gtsam|evo)\b", str(report.longrepr))
        if missing:
            report.outcome = "skipped"
            report.longrepr = (report.nodeid, 0, f"needs `pip install {missing[1]}`")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings. They are other people's work, so the project holds none."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}")
    return folder


@pytest.fixture
def ros():
    """rclpy's default context, for nodes that run in the test's own process."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.try_shutdown()
    gc.collect()  # or the test's nodes stay in the graph, where the next test counts them
