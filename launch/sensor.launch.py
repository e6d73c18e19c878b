"""The sensor nodes of some anchors, on this host. `--show-args` lists the arguments."""

from fsmdm_ros.nodes.start.launching import describe


def generate_launch_description():
    return describe("sensor")
