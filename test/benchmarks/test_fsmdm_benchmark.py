"""The comparison with DSRL means something only if both work, and the ablation only if it bites."""

import dataclasses

import pytest

from benchmarks.fsmdm import duel
from benchmarks.fsmdm.runs import Scene, tracking
from fsmdm_ros.core.admm.additions import Additions
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings


@pytest.mark.parametrize(
    "method", [each for variants in duel.METHODS.values() for each in variants]
)
def test_each_method_follows_a_tag_in_the_bare_loop(method):
    radio = RadioSettings(outlier_probability=0.1)
    lost, kept = (
        duel.follow(method, radio, True, 0, step, 3, 1, epochs=40) for step in (1e-6, 0.2)
    )
    assert kept.min() < 0.08 < 0.2 < lost.min()


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Additions)])
def test_each_switch_of_the_ablation_changes_the_result(name):
    scene = Scene(SceneSettings(tag_speed=4), lie="proposals" * (name == "pull_cap"))
    epochs = 3 if name == "pull_cap" else 25
    on, off = (
        tracking(scene, "fsmdm", 1, Additions(**{name: value}), epochs).score.rmse(3)
        for value in (True, False)
    )
    assert on < 0.5 and off != on
