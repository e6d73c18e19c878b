"""Which settings each command takes. Flags, launch arguments and config keys all come from here."""

import dataclasses

from fsmdm_ros.core.body.pose import BodySettings
from fsmdm_ros.core.parameters import Parameter, Settings
from fsmdm_ros.core.settings import EstimatorSettings, ProtocolSettings
from fsmdm_ros.drivers.presets import DriverSettings
from fsmdm_ros.files.globe import GlobeSettings
from fsmdm_ros.files.ranges import LogSettings
from fsmdm_ros.nodes.plumbing.settings import (
    DurationSettings,
    FileSettings,
    FrameSettings,
    HostSettings,
    LocalizerSettings,
    MonitorSettings,
    PlaybackSettings,
    SensorSettings,
    ServerSettings,
    TagSettings,
    ViewSettings,
)
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings
from fsmdm_ros.site.settings import CoverageSettings, SurveySettings

Parameters = dict[str, Parameter]


def _of(*kinds: type[Settings]) -> Parameters:
    return {name: each for kind in kinds for name, each in kind.parameters().items()}


def _some(kind: type[Settings], *names: str) -> Parameters:
    return {name: kind.parameters()[name] for name in names}


def _switched_on(parameters: Parameters, name: str) -> Parameters:
    return parameters | {name: dataclasses.replace(parameters[name], default=True)}


def _drawn_or_given(parameters: Parameters) -> Parameters:
    """The simulation's `profile`, whose default `make_plan` picks."""
    profile = parameters["profile"]
    meaning = (
        f"{profile.help} (unset: fsmdm on drawn anchors, robust on given ones or with odometry)"
    )
    return parameters | {"profile": dataclasses.replace(profile, default=None, help=meaning)}


SIMULATED_BODY = "tag_positions", "body_tags", "use_odometry", "odom_topic", "publish_map_to_odom"
_FILES = _some(FileSettings, "params_file", "config", "anchors") | _of(GlobeSettings)
_SITE = _FILES | _of(TagSettings, FrameSettings)
_SERVER = _of(EstimatorSettings, ProtocolSettings, ServerSettings)
_VIEW = _of(ViewSettings, MonitorSettings)

# command -> heading -> parameters
ARGUMENTS: dict[str, dict[str, Parameters]] = {
    "sim": {
        "site": _SITE,
        "simulation": _of(DurationSettings, SceneSettings, RadioSettings),
        "body": _some(BodySettings, *SIMULATED_BODY),
        "server": _drawn_or_given(_switched_on(_SERVER, "publish_tf")),
        "view": _switched_on(_VIEW, "rviz"),
        "processes": _of(HostSettings),
    },
    "run": {
        "site": _SITE,
        "driver": _of(DriverSettings),
        "body": _of(BodySettings),
        "server": _SERVER,
        "view": _VIEW,
        "processes": _of(HostSettings),
    },
    "sensor": {
        "site": _FILES | _some(FileSettings, "only") | _of(TagSettings),
        "driver": _of(DriverSettings),
        "processes": _of(HostSettings),
    },
    "server": {
        "site": _SITE,
        "body": _of(BodySettings),
        "server": _SERVER,
        "view": _VIEW,
        "processes": _some(HostSettings, "namespace", "use_sim_time", "executor"),
    },
    "replay": {
        "site": _FILES | _of(FrameSettings),
        "replay": _some(FileSettings, "recording", "truth")
        | _of(PlaybackSettings, DurationSettings),
        "driver": _of(LogSettings),
        "server": _SERVER,
        "view": _switched_on(_VIEW, "rviz"),
        "processes": _of(HostSettings),
    },
}

# The few that `--help` and `--show-args` list first.
FIRST = {
    "sim": ("anchors", "outlier_probability", "profile", "duration", "picture", "rviz"),
    "run": ("params_file", "anchors", "driver", "serial_port", "height", "range_noise", "rviz"),
    "sensor": ("params_file", "anchors", "only", "driver"),
    "server": ("params_file", "height", "range_noise", "rviz"),
    "replay": ("anchors", "truth", "speed", "output", "height", "rviz"),
}


def parameters_of(command: str) -> Parameters:
    return {name: each for group in ARGUMENTS[command].values() for name, each in group.items()}


def config_keys() -> Parameters:
    """Every name that a file may set. One file can serve several commands, nodes and hosts."""
    keys = {name: each for command in ARGUMENTS for name, each in parameters_of(command).items()}
    return _of(SurveySettings, CoverageSettings) | keys | _of(SensorSettings, LocalizerSettings)
