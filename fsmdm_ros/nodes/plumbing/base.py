"""What every node shares: settings as ROS parameters, safe callbacks, quiet logs, stamps."""

import dataclasses
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import Parameter as Declaration
from fsmdm_ros.core.parameters import SettingsT
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.files.config import from_parameter
from fsmdm_ros.files.globe import GlobeSettings
from fsmdm_ros.nodes.plumbing.backlog import backlog
from fsmdm_ros.nodes.plumbing.settings import AnchorSettings

LOG_PERIOD = 10.0  # s between two warnings on one subject


def best_effort(depth: int = 10) -> QoSProfile:
    """As a subscription, this matches every publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def reliable(depth: int = 10) -> QoSProfile:
    """As a publisher, this matches every volatile subscription."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE)


def to_stamp(seconds: float) -> Time:
    """Round to whole microseconds, which a float64 of today's time still holds exactly."""
    whole, microseconds = divmod(round(float(seconds) * 1e6), 1_000_000)
    return Time(sec=whole, nanosec=microseconds * 1000)


def to_seconds(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def to_point(position: Array) -> Point:
    x, y, z = position.tolist()
    return Point(x=x, y=y, z=z)


def position_covariance(message: PoseWithCovarianceStamped) -> Array:
    return message.pose.covariance.reshape(6, 6)[:3, :3]


class BaseNode(Node):
    """A node whose parameters come from `Settings` classes and that no callback can kill.

    `values` are its parameters, typed or as text; it takes those that it declares. A `light` node
    has no rosout, and a hidden one (`_name`) no services either, so that a thousand can share a
    process. `options` go to `rclpy.node.Node`.
    """

    def __init__(
        self,
        name: str,
        values: Mapping[str, Any] | None = None,
        *,
        light: bool = False,
        **options: Any,
    ) -> None:
        self.values = dict(values or {})
        self._newest: dict[Any, Callable[[], int]] = {}
        builtin = {"start_type_description_service": False} if light else {}
        builtin |= {key: self.values[key] for key in self.values.keys() & {"use_sim_time"}}
        super().__init__(
            name,
            parameter_overrides=[Parameter(key, value=value) for key, value in builtin.items()],
            enable_rosout=not light,
            start_parameter_services=not name.startswith("_"),
            **options,
        )
        self.finished = False  # a node that sets this ends the run
        self._quiet_until: dict[str, float] = {}

    def close(self) -> None:
        """Called once when the run ends, for whatever the node has to write."""

    def declare(
        self, parameters: Mapping[str, Declaration], live: Collection[str] = ()
    ) -> dict[str, Any]:
        """Declare ROS parameters and return their values, or raise `InputError`."""
        for name, declared in parameters.items():
            if not self.has_parameter(name):
                descriptor = ParameterDescriptor(
                    description=declared.help,
                    additional_constraints=declared.accepts,
                    read_only=name not in live,
                    dynamic_typing=True,  # users type 1 for 1.0; `Settings` does the checking
                )
                value = declared.parse(name, self.values.get(name, declared.default))
                self.declare_parameter(name, _ros_value(value), descriptor)
        return {name: self.get_parameter(name).value for name in parameters}

    def declare_anchors(self) -> Anchors | None:
        """The anchors that the parameter `anchors` lists or names, if it is set."""
        given = self.declare_settings(AnchorSettings).anchors
        origin = self.declare_settings(GlobeSettings).origin
        return from_parameter(given, origin) if given else None

    def declare_settings(
        self,
        kind: type[SettingsT],
        *only: str,
        live: Collection[str] = (),
        on_change: Callable[[SettingsT], object] | None = None,
    ) -> SettingsT:
        """Declare `kind`'s fields, or `only` some, and return their values.

        Only the fields in `live` can be set later; `on_change` then gets the new, valid settings.
        """
        fields = kind.parameters()
        settings = kind(**self.declare({name: fields[name] for name in only or fields}, live))

        def change(parameters: list[Parameter]) -> SetParametersResult:
            nonlocal settings
            changes = {each.name: each.value for each in parameters if each.name in live}
            if changes and on_change:
                try:
                    settings = dataclasses.replace(settings, **changes)
                except InputError as error:
                    return SetParametersResult(successful=False, reason=str(error))
                on_change(settings)
            return SetParametersResult(successful=True)

        if live:
            self.add_on_set_parameters_callback(change)
        return settings

    def guarded(self, callback: Callable[..., object], subject: str) -> Callable[[Any], None]:
        """Return `callback`, of one argument, with its exceptions turned into a throttled log."""

        def call(argument: Any) -> None:
            try:
                callback(argument)
            except Exception as error:
                if self.context.ok():
                    self.warn(subject, f"{subject}: skipped after {type(error).__name__}: {error}")

        return call

    def subscribe(
        self,
        kind: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile,
        newest: Callable[[], int] | None = None,
        **options: Any,
    ) -> Any:
        """Give `newest` for a topic of ranges: how many of its messages to keep in a flood."""
        call = self.guarded(callback, topic)
        subscription = self.create_subscription(kind, topic, call, qos, **options)
        if newest:
            self._newest[subscription] = newest
        return subscription

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Those that an executor is to serve."""
        hidden = self._newest if backlog.flooded else ()
        return (each for each in super().subscriptions if each not in hidden)

    def skippable(self) -> list[tuple[Any, int]]:
        """The others, each with the number of its messages to keep."""
        return [(each, max(newest(), 1)) for each, newest in self._newest.items()]

    def every(self, period: float, callback: Callable[[], object]) -> Any:
        """Return a guarded timer on the steady clock: ROS time can pause or step back."""
        call = self.guarded(lambda _: callback(), "timer")
        return self.create_timer(
            period, lambda: call(None), clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def now(self) -> float:
        """ROS time in seconds; follows /clock under `use_sim_time`."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def warn(self, subject: str, text: str, *, period: float = LOG_PERIOD) -> None:
        """Log at most once a `period` (`math.inf`: once). Subjects must be few: each is kept."""
        now = time.monotonic()
        if now >= self._quiet_until.get(subject, now):
            self._quiet_until[subject] = now + period
            self.get_logger().warning(text)


def _ros_value(value: Any) -> Any:
    """ROS can load neither null nor an empty list from a dump. `Settings` reads "" as both."""
    if isinstance(value, tuple | list):
        return list(value) or ""
    return "" if value is None else value
