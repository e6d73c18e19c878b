"""What a newcomer sees when RViz opens, worked out as RViz's Orbit view does it."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import Marker

from fsmdm_ros.nodes.start.plan import make_plan
from fsmdm_ros.nodes.start.rviz import rviz_command, shipped_config
from fsmdm_ros.nodes.view import markers, panel, scene
from fsmdm_ros.nodes.view.camera import PANEL_LEFT, first_view
from fsmdm_ros.nodes.view.history import History
from fsmdm_ros.nodes.view.rays import Ray
from fsmdm_ros.sim.stream import Simulation

HALF_WIDTH, HALF_HEIGHT = 590, 405  # pixels of the 3D view, in the window that the config opens
WORKSHOP = Path(__file__).parents[3] / "examples/workshop/brackets.csv"
SITES = {
    "cube": Simulation().anchors.positions,
    "workshop": np.loadtxt(WORKSHOP, delimiter=",", skiprows=1, usecols=(1, 2, 3)),
    "tunnel": np.array([(0, 0, 3), (4, 70, 3), (0, 140, 3), (4, 200, 3)], float),
    "shaft": np.array([(0, 0, -90), (3, 0, -60), (3, 3, -30), (0, 3, 0)], float),
    "far": np.array([(0, 0, 0), (9, 0, 1), (9, 7, 0), (0, 7, 2)]) + np.array([4e3, -7e3, 450]),
}
on_each_site = pytest.mark.parametrize("anchors", SITES.values(), ids=SITES)


def xyz(point):
    return np.array([point.x, point.y, point.z])


def pixels(points, focal_point, distance, yaw, pitch):
    """Right and up from the middle of the view."""
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    right = np.cross([0, 0, 1], back) / np.cos(pitch)
    seen = (points - focal_point - distance * back) @ np.array(
        [right, np.cross(back, right), -back]
    ).T
    return seen[:, :2] / seen[:, 2:] * HALF_HEIGHT / np.tan(np.pi / 8)


class View:
    def __init__(self, anchors):
        self.canvas = markers.Canvas("map", first_view(anchors))

    def markers(self, name):
        return [each for each in self.canvas.markers if each.ns == name]

    def pixels(self, marker):
        camera = self.canvas.camera
        points = xyz(marker.pose.position) + ([*map(xyz, marker.points)] or np.zeros((1, 3)))
        return pixels(points, camera.focal_point, camera.distance, camera.yaw, camera.pitch)

    def seen(self, name):
        return np.vstack([self.pixels(each) for each in self.markers(name)])


def opened_config(folder, **values):
    command = rviz_command(make_plan("sim", values), folder)
    return command, yaml.safe_load((folder / "fsmdm.rviz").read_text())["Visualization Manager"]


@on_each_site
def test_every_anchor_is_in_sight_and_the_site_fills_its_part_of_the_view(anchors, tmp_path):
    rows = [f"A{n},{x},{y},{z}" for n, (x, y, z) in enumerate(anchors)]
    (tmp_path / "anchors.csv").write_text("\n".join(["anchor,x,y,z", *rows]))
    orbit = opened_config(tmp_path, anchors=str(tmp_path / "anchors.csv"))[1]["Views"]["Current"]
    focal_point = [orbit["Focal Point"][axis] for axis in "XYZ"]
    seen = pixels(anchors, focal_point, orbit["Distance"], orbit["Yaw"], orbit["Pitch"])
    assert (abs(seen) < (HALF_WIDTH - 30, HALF_HEIGHT - 30)).all()  # with room for a label
    assert seen[:, 0].max() < PANEL_LEFT * HALF_HEIGHT
    assert np.ptp(seen, axis=0).max() > 450


def test_the_only_topic_is_the_markers_which_serve_every_tag_and_follow_the_namespace(tmp_path):
    # A PoseWithCovariance display draws a ball at the origin even while it is disabled.
    command, manager = opened_config(tmp_path, frame="hall", tags="a,b")
    assert manager["Global Options"]["Fixed Frame"] == "hall"
    topics = [each["Topic"]["Value"] for each in manager["Displays"] if "Topic" in each]
    assert topics == ["/fsmdm/markers"] and "/fsmdm/markers:=markers" in command


@on_each_site
def test_a_perfect_estimate_and_the_truth_do_not_hide_each_other(anchors):
    view, history = View(anchors), History(1000)
    for time, position in enumerate(np.linspace(anchors[0], anchors[2], 900)):
        history.estimate.add(time, *position)
        history.truth.add(time, *position)
    scene.draw_tag(view.canvas, history, 1e-4 * np.eye(3), 200)
    (ball,), (cage,), (line,), (beads,) = map(
        view.markers, ("estimate", "truth", "estimate_trail", "truth_trail")
    )
    assert cage.type == Marker.LINE_LIST
    edges = np.reshape([*map(xyz, cage.points)], (-1, 2, 3))
    assert np.linalg.norm(edges.mean(axis=1), axis=1).min() > 1.2 * ball.scale.x / 2
    gaps = np.linalg.norm(np.diff([*map(xyz, beads.points)], axis=0), axis=1)
    assert 1.5 * line.scale.x < beads.scale.x < np.median(gaps) / 1.5


@on_each_site
@pytest.mark.parametrize("deviation", [0.003, 0.04, 5.0])
def test_the_close_up_shows_the_covariance_and_the_error_to_its_scale(anchors, deviation):
    view = View(anchors)
    error = 2 * deviation * view.canvas.camera.axes[0]
    tag = panel.TagStatus("", deviation**2 * np.eye(3), error[None])
    panel.draw_close_ups(view.canvas, [tag], None)
    (estimate,), truth = view.seen("close_up_estimate"), view.seen("close_up_truth").mean(axis=0)
    length = float(view.markers("scale_labels")[0].text.split()[0])
    metre = np.ptp(view.seen("scales")[:, 0]) / length
    assert (estimate - truth) / metre == pytest.approx([2 * deviation, 0], abs=0.02 * deviation)
    radii = np.linalg.norm(view.seen("close_up_covariance") - estimate, axis=1)
    assert radii / metre == pytest.approx(np.sqrt(7.815) * deviation) and radii.min() > 70
    assert view.markers("status")[0].text == f"error {2 * deviation:.2f} m"


@on_each_site
def test_no_ray_reaches_the_panel(anchors):
    view, rng = View(anchors), np.random.default_rng(0)
    starts = {str(n): anchors[n % len(anchors)] for n in range(200)}
    reach = 0.8 * view.canvas.camera.scale
    ends = {name: start + reach * rng.uniform(-1, 1, 3) for name, start in starts.items()}
    ends["0"] = view.canvas.camera.place(1.0, 0.5)
    scene.draw_rays(view.canvas, starts, {name: Ray(end) for name, end in ends.items()}, 1.0)
    for name in ("rays", "local_estimates"):
        assert view.seen(name)[:, 0].max() < PANEL_LEFT * HALF_HEIGHT
    assert len(view.seen("rays")) == 400 and len(view.seen("local_estimates")) > 100


@pytest.mark.parametrize("count", [1, 2, panel.MOST_TAGS])
def test_the_panel_is_in_sight_and_no_two_texts_overlap(count):
    view = View(SITES["workshop"])
    tags = [panel.TagStatus(f"tag{n}", np.eye(3), np.ones((1, 3))) for n in range(count)]
    rounds = [(np.zeros(3), {"A": np.ones(3)})]
    panel.draw_close_ups(view.canvas, tags, panel.ColdStartRound(rounds, 0, {}))
    panel.draw_legend(view.canvas, has_truth=True)
    texts = [each for each in view.canvas.markers if each.text]
    centres = np.vstack([view.pixels(each) for each in texts])
    # RViz's letters are on average less than half as wide as a line is high.
    sizes = np.array([(0.45 * len(each.text) * each.scale.z, each.scale.z) for each in texts])
    halves = sizes / 2 * HALF_HEIGHT / view.canvas.camera.scale
    assert (abs(centres) + halves < (HALF_WIDTH, HALF_HEIGHT)).all()
    assert (centres - halves)[:, 0].min() > PANEL_LEFT * HALF_HEIGHT
    overlaps = (abs(centres[:, None] - centres) < halves[:, None] + halves).all(axis=-1)
    assert overlaps.sum() == len(texts)


def test_a_silent_anchor_stands_out_from_the_background_on_its_darkest_face():
    def luminance(rgb):
        return np.dot(np.power(rgb, 2.2), [0.2126, 0.7152, 0.0722]) + 0.05

    options = yaml.safe_load(shipped_config().read_text())["Visualization Manager"][
        "Global Options"
    ]
    background = np.array(options["Background Color"].split(";"), float) / 255
    face = 0.5 * np.array([markers.SILENT.r, markers.SILENT.g, markers.SILENT.b])
    assert luminance(face) / luminance(background) > 3


@pytest.mark.parametrize("seed", range(4))
def test_the_ellipsoid_is_the_covariances_95_percent_region(seed):
    rng, view = np.random.default_rng(seed), View(SITES["cube"])
    root = rng.normal(size=(3, 3))
    view.canvas.ellipsoid("covariance", np.zeros(3), root @ root.T)
    (marker,) = view.canvas.markers
    turn = marker.pose.orientation
    samples = rng.normal(size=(20_000, 3)) @ root.T @ quat2mat([turn.w, *xyz(turn)])
    inside = np.linalg.norm(samples / (xyz(marker.scale) / 2), axis=1) < 1
    assert inside.mean() == pytest.approx(0.95, abs=0.006)
