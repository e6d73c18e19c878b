import math

import pytest
from live_graph import spin_until
from rclpy.parameter import Parameter
from std_msgs.msg import Float64

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.nodes.plumbing.base import BaseNode, reliable, to_seconds, to_stamp
from fsmdm_ros.nodes.start.executors import make_executor
from fsmdm_ros.nodes.view.history import Trail
from fsmdm_ros.sim.radio import RadioSettings


@pytest.mark.parametrize("typed", [1, 1.0, "1"])
def test_a_number_may_be_typed_in_any_way(ros, typed):
    node = BaseNode("node", {"nlos_bias": typed}, light=True)
    assert node.declare_settings(RadioSettings).nlos_bias == 1.0
    assert node.get_parameter("nlos_bias").type_ == Parameter.Type.DOUBLE


def test_an_invalid_parameter_is_an_error(ros):
    with pytest.raises(InputError, match="nlos_share is 2"):
        BaseNode("node", {"nlos_share": 2}).declare_settings(RadioSettings)


def test_only_valid_changes_of_live_parameters_get_through(ros):
    node, changes = BaseNode("node"), []
    node.declare_settings(RadioSettings, live={"nlos_share", "nlos_bias"}, on_change=changes.append)
    attempts = [("nlos_share", 1), ("nlos_share", 3), ("cauchy_scale", 1.0), ("nlos_bias", 4)]
    results = node.set_parameters([Parameter(name, value=value) for name, value in attempts])
    assert [result.successful for result in results] == [True, False, False, True]
    assert "from 0 to 1" in results[1].reason
    assert changes == [RadioSettings(nlos_share=1), RadioSettings(nlos_share=1, nlos_bias=4)]


@pytest.mark.parametrize("choice", ["auto", "basic"])
def test_messages_arrive_in_order_past_callbacks_that_raise(ros, capfd, choice):
    node, inverses = BaseNode("node"), []
    node.subscribe(Float64, "values", lambda each: inverses.append(1 / each.data), reliable())
    publisher = node.create_publisher(Float64, "values", reliable())
    executor = make_executor([node], choice)
    spin_until(executor, publisher.get_subscription_count)
    for value in (1.0, 0.0, 2.0, 0.0, 4.0):
        publisher.publish(Float64(data=value))
    spin_until(executor, lambda: len(inverses) == 3)
    executor.shutdown()
    assert inverses == [1, 0.5, 0.25]
    assert capfd.readouterr().err.count("ZeroDivisionError") == 1


def test_a_stamp_survives_being_a_float():
    for microseconds in range(0, 1_000_000, 7919):
        stamp = to_stamp(1_900_000_000 + microseconds * 1e-6)
        assert (stamp.sec, stamp.nanosec) == (1_900_000_000, microseconds * 1000)
        assert to_stamp(to_seconds(stamp)) == stamp
    assert to_stamp(4.9999999) == to_stamp(5)


def test_a_trail_keeps_the_newest_and_starts_again_when_time_does():
    trail = Trail(10)
    for step in range(1003):
        trail.add(step, step, 0, 0)
    trail.add(1003, math.nan, 0, 0)
    times = trail.track().times.tolist()
    assert 5 <= len(times) <= 10
    assert times == list(range(1003 - len(times), 1003))
    trail.add(0, 1, 2, 3)
    assert trail.track().positions.tolist() == [[1, 2, 3]]
