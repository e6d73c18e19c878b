"""The server alone, for sensors on other hosts. `--show-args` lists the arguments."""

from fsmdm_ros.nodes.start.launching import describe


def generate_launch_description():
    return describe("server")
