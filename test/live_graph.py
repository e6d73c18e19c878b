"""Start the real commands, and watch their topics from the test's own process.

Nothing here asserts a speed: the one time limit only keeps a broken run from hanging the tests.
DDS finds each topic, service and node name in its own time, so a test waits for each that it reads.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import numpy as np
import psutil
import rclpy
from rclpy.executors import SingleThreadedExecutor

from fsmdm_ros.core.records import Track
from fsmdm_ros.nodes.plumbing.base import reliable, to_seconds

PATIENCE = 120.0  # s
FSMDM = (sys.executable, "-m", "fsmdm_ros")


def spin_until(executor, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        executor.spin_once(timeout_sec=0.05)


class Run:
    def __init__(self, command, **options):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - `started` closes it
        self.process = psutil.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            **options,
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 2**20, 0).decode()

    def ended(self):
        return self.process.poll() is not None

    def wait(self):
        return self.process.wait(PATIENCE)

    def press_ctrl_c(self):
        """A terminal signals the whole process group."""
        os.killpg(self.process.pid, signal.SIGINT)

    def close(self):
        if not self.ended():
            for process in [*self.process.children(recursive=True), self.process]:
                process.terminate()
            self.wait()
        print(self.output)  # pytest shows it when the test fails
        self._log.close()


@contextmanager
def started(*command, **options):
    run = Run(command, **options)
    try:
        yield run
    finally:
        run.close()


def alive(processes):
    """An orphan that has ended stays a zombie where, as in containers, nothing reaps it."""

    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if running(process)]


class Probe:
    def __init__(self, namespace="fsmdm"):
        self.node = rclpy.create_node("probe", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self.host(self.node)

    def host(self, node):
        self._executor.add_node(node)

    def listen(self, kind, topic):
        """A list that fills with the topic's messages during `until`."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, reliable(1000))
        return messages

    def until(self, condition, run=None):
        spin_until(self._executor, lambda: condition() or (run and run.ended()))
        assert condition(), "the run ended first"

    def meet(self, *names, run=None):
        """Wait until these nodes of the probe's namespace are in the graph."""
        nodes = {(name, self.node.get_namespace()) for name in names}
        self.until(lambda: nodes <= set(self.node.get_node_names_and_namespaces()), run)

    def readers(self, topic):
        """The nodes that subscribe to a topic, once there are some and their names are known."""

        def names():
            return [each.node_name for each in self.node.get_subscriptions_info_by_topic(topic)]

        self.until(lambda: names() and set(names()) <= set(self.node.get_node_names()))
        return names()

    def call(self, kind, service, request):
        client, futures = self.node.create_client(kind, service), []
        self.until(client.service_is_ready)

        def ask():
            futures.append(client.call_async(request))

        # A server that has not yet discovered the client drops its answer.
        ask()
        timer = self.node.create_timer(2.0, ask)
        self.until(lambda: any(future.done() for future in futures))
        timer.cancel()
        return next(future.result() for future in futures if future.done())


def to_track(poses):
    points = [pose.pose.position for pose in poses]
    times = np.array([to_seconds(pose.header.stamp) for pose in poses])
    return Track(times, np.array([[point.x, point.y, point.z] for point in points]))
