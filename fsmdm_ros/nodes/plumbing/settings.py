"""Parameters that several nodes share. Imports no ROS, so `--help` and checks work without it."""

import re
from dataclasses import dataclass

from fsmdm_ros.core.body.pose import check_topic
from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.ids import check_ids, topic_token
from fsmdm_ros.core.limits import MAX_COORDINATE, MAX_RANGE, MAX_TAGS
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.core.records import SINGLE_TAG

VISIBLE_SENSORS = 50  # in one process; past that, their parameter services would swamp discovery
_MAX_NAMESPACE = 80  # with two ids of the longest kind, a topic name still fits DDS


@dataclass(frozen=True)
class TagSettings(Settings):
    tags: tuple[str, ...] = parameter(
        (), "ids of the tags (unset: one tag, with no prefix on its topics)"
    )

    def check(self) -> None:
        if len(self.tags) > MAX_TAGS:
            raise InputError(f"tags lists {len(self.tags)} ids: give at most {MAX_TAGS}")
        check_ids(self.tags, "tag")

    @property
    def ids(self) -> tuple[str, ...]:
        return self.tags or (SINGLE_TAG,)


@dataclass(frozen=True)
class FrameSettings(Settings):
    frame: str = parameter("map", "the frame of the anchors' positions, and so of the poses")

    def check(self) -> None:
        if not self.frame or self.frame.startswith("/"):
            raise InputError(f"frame is {self.frame!r}: give a name with no leading slash")


@dataclass(frozen=True)
class HostSettings(Settings):
    namespace: str = parameter("fsmdm", "namespace of the nodes and their topics")
    use_sim_time: bool = parameter(False, "take the time from /clock")
    isolated: bool = parameter(False, "give each sensor node a process of its own")
    executor: str = parameter(
        "auto",
        "the rclpy executor: auto is EventsExecutor where it exists; basic is single-threaded",
        choices=("auto", "basic"),
    )

    def check(self) -> None:
        if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", self.namespace, re.ASCII) or (
            len(self.namespace) > _MAX_NAMESPACE
        ):
            raise InputError(
                f"namespace is {self.namespace!r}: give a short name such as robot1/fsmdm, "
                "of letters, digits and _, with no part that starts with a digit"
            )


@dataclass(frozen=True)
class LocalizerSettings(Settings):
    mode: str = parameter(
        "run",
        "which nodes to host: those that the fsmdm command of this name starts",
        choices=("run", "sim", "sensor", "server", "replay"),
    )
    spawn: bool = parameter(
        True, "start the processes that isolated and rviz call for; a launch file starts its own"
    )


@dataclass(frozen=True)
class AnchorSettings(Settings):
    anchors: str = parameter(
        "", "the anchors' ids and positions: a CSV file (anchor,x,y,z) or a YAML file"
    )


@dataclass(frozen=True)
class FileSettings(AnchorSettings):
    params_file: str = parameter("", "ROS parameter file; flags and launch arguments override it")
    config: str = parameter("", "YAML file with one `name: value` a line; all else overrides it")
    only: tuple[str, ...] = parameter((), "ids of the anchors that this host serves (unset: all)")
    recording: str = parameter("", "the ranges to play: a CSV log (time,anchor,range) or a bag")
    truth: str = parameter("", "ground truth to show with the recording: CSV time,x,y,z or TUM")


@dataclass(frozen=True)
class PlaybackSettings(Settings):
    speed: float = parameter(
        1.0,
        "playback speed as a multiple of real time; about 20 is the most that is reached",
        bounds=(0.01, 1000),
    )
    loop: bool = parameter(False, "start the recording again when it ends")
    output: str = parameter("", "track file to write the poses to, in the recording's own time")

    def check(self) -> None:
        if self.loop and self.output:
            raise InputError("a looping replay has no one track: leave out loop or output")


@dataclass(frozen=True)
class DurationSettings(Settings):
    duration: float | None = parameter(
        None, "stop after this many seconds of ranges", kind=float, unit="s", bounds=(0.1, 1e9)
    )


@dataclass(frozen=True)
class ViewSettings(Settings):
    visualizer: bool = parameter(
        True, "publish markers and path for RViz, while something subscribes"
    )
    rviz: bool = parameter(False, "open RViz, if it is installed and there is a display")


@dataclass(frozen=True)
class MonitorSettings(Settings):
    status: bool = parameter(True, "print the rate of poses, their error and the anchors in use")
    picture: str = parameter(
        "", "image file (PNG, SVG or PDF) in which to draw the run when it ends"
    )

    def check(self) -> None:
        if self.picture and not self.picture.lower().endswith((".png", ".svg", ".pdf")):
            raise InputError(f"picture is {self.picture!r}: end it in .png, .svg or .pdf")


@dataclass(frozen=True)
class ServerSettings(Settings):
    publish_tf: bool = parameter(False, "publish each tag's position as the transform map -> tag")
    height_topic: str = parameter(
        "",
        "topic with the tag's live height: a rangefinder's sensor_msgs/Range, or an altitude as "
        "Float32, Float64 or PointStamped; height is then added to it",
    )

    def check(self) -> None:
        check_topic("height_topic", self.height_topic)


def sensor_name(anchor_id: str, *, hidden: bool = False) -> str:
    return "_" * hidden + f"sensor_{topic_token(anchor_id)}"


def _coordinate(axis: str, default: float | None = None) -> float:
    bounds = (-MAX_COORDINATE, MAX_COORDINATE)
    return parameter(default, f"the anchor's {axis}", kind=float, unit="m", bounds=bounds)


@dataclass(frozen=True)
class SensorSettings(Settings):
    anchor_id: str = parameter("", "the anchor's id")
    x: float = _coordinate("x")
    y: float = _coordinate("y")
    z: float = _coordinate("z", 0.0)
    offset: float = parameter(
        0.0, "what the radio reads at no distance", unit="m", bounds=(-MAX_RANGE, MAX_RANGE)
    )
    scale: float = parameter(1.0, "what the radio reads for each metre", bounds=(1e-6, 1e6))

    def check(self) -> None:
        if not self.anchor_id:
            raise InputError("anchor_id is not set: give the id of this sensor's anchor")
        check_ids((self.anchor_id,), "anchor")
        if self.x is None or self.y is None:
            raise InputError(
                f"anchor {self.anchor_id} has no position: set x, y and z, or list it in anchors"
            )
