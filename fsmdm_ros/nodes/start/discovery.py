"""How many processes on one host can find each other. Imports no ROS."""

import os

from fsmdm_ros.core.errors import InputError

_DISCOVERED_PROCESSES = 32


def check_process_count(count: int) -> None:
    """Since Iron, ROS has DDS look for a fixed number of processes on a host. Humble does not."""
    setting = os.environ.get
    if count < _DISCOVERED_PROCESSES or setting("ROS_DISTRO") == "humble":
        return
    middleware = setting("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
    reach = setting("ROS_AUTOMATIC_DISCOVERY_RANGE") or "SUBNET"
    if setting("ROS_LOCALHOST_ONLY") == "1":
        reach = "LOCALHOST"
    if "fastrtps" in middleware and reach == "LOCALHOST":
        cure = "set ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET"
    elif (
        "cyclonedds" in middleware
        and reach in ("LOCALHOST", "SUBNET")
        and not setting("CYCLONEDDS_URI")
    ):
        cure = "raise MaxAutoParticipantIndex in CYCLONEDDS_URI"
    else:
        return
    raise InputError(
        f"isolated needs {count} processes, and one more to read the poses, but on this host only "
        f"{_DISCOVERED_PROCESSES} find each other: leave out isolated, or {cure}"
    )
