import time

import pytest
from live_graph import spin_until

from fsmdm_ros.nodes.plumbing.alarm import Alarm
from fsmdm_ros.nodes.plumbing.base import BaseNode
from fsmdm_ros.nodes.start.executors import make_executor


@pytest.mark.parametrize("choice", ["auto", "basic"])
def test_an_alarm_rings_once_for_each_setting_however_far_its_executor_is_behind(ros, choice):
    node, dues, rings = BaseNode("node", light=True), [], []

    def ring():
        rings.append(time.monotonic())
        dues.append(rings[-1] + 0.01)
        alarm.no_later_than(dues[-1])

    alarm, executor = Alarm(node, ring), make_executor([node], choice)
    for earlier in range(20):
        alarm.no_later_than(time.monotonic() - earlier)
    time.sleep(0.01)
    spin_until(executor, lambda: len(rings) >= 10)
    executor.shutdown()
    assert all(rung >= due for rung, due in zip(rings[1:], dues, strict=False))
