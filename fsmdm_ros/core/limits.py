"""Sizes past which input is refused, all well above what a real site brings."""

MAX_ANCHORS = 1000
MAX_TAGS = 100
MAX_ID_LENGTH = 64
MAX_COORDINATE = 1e8  # m; leaves room for UTM and ECEF
MAX_RANGE = 1e6  # m
MAX_STAMP = 2.0**31  # s; the most that a ROS stamp holds
MAX_MESSAGE_VALUES = 65_536  # float64 values in a consensus message
MAX_LOG_BYTES = 2**29  # reading takes about ten times as much memory
MAX_YAML_BYTES = 2**20
MAX_YAML_DEPTH = 16
