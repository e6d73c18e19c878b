"""The nodes on your anchors and your driver's ranges. `--show-args` lists the arguments."""

from fsmdm_ros.nodes.start.launching import describe


def generate_launch_description():
    return describe("run")
