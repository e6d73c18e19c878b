"""The tables of the shipped profile: on simulated sites, from cold, on recordings, and ablated."""

import dataclasses
from pathlib import Path

import numpy as np

from benchmarks.accuracy import streams
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.fsmdm.runs import Scene, delays, tracking
from benchmarks.page import metres, table
from fsmdm_ros.core.admm.additions import Additions
from fsmdm_ros.core.offline.logs import track_log
from fsmdm_ros.sim.radio import RadioSettings
from fsmdm_ros.sim.stream import SceneSettings

RUNS, STARTS_EACH, ABLATED_RUNS = 10, 200, 4
MANY_ANCHORS = 6
SCENES = {
    "The default simulation": Scene(),
    "With `rounds` 1": Scene(rounds=1),
    "50% outliers": Scene(radio=RadioSettings(outlier_probability=0.5)),
    "A random third of the sensors is heard in each round": Scene(answering=1 / 3),
    "Four sensors agree on a false position": Scene(lie="ranges"),
    "Four sensors send huge proposals": Scene(lie="proposals"),
    "8 anchors": Scene(SceneSettings(anchor_count=8)),
    "A 2 m room": Scene(SceneSettings(size=2)),
    "15 m/s": Scene(SceneSettings(tag_speed=15)),
    "Ranges at 1 Hz": Scene(SceneSettings(rate=1)),
}
ABLATED = {
    "Default": Scene(),
    "50% outliers": SCENES["50% outliers"],
    "2 m room": SCENES["A 2 m room"],
    "15 m/s": SCENES["15 m/s"],
    "Huge proposals": SCENES["Four sensors send huge proposals"],
}


def _scene_jobs(_: Scope) -> Jobs:
    jobs = {(name, "fsmdm"): job(tracking, scene, "fsmdm", RUNS) for name, scene in SCENES.items()}
    for name, scene in SCENES.items():
        # SciPy has no rounds, and reads every range itself.
        if scene == Scene(scene.site, scene.radio, lie="ranges" * bool(scene.lie)):
            jobs[name, "scipy"] = job(tracking, scene, "scipy", RUNS)
    return jobs


def _write_scenes(results: Results, _: Scope) -> str:
    rows = []
    for name in SCENES:
        (score, published), peer = results[name, "fsmdm"], results.get((name, "scipy"))
        worst = np.linalg.norm(score.errors.vectors, axis=1).max()
        shares = f"{published:.1%}", f"{score.inside.mean():.0%}"
        scipy = metres(peer.score.rmse(3)) if peer else ""
        rows.append(
            (name, metres(score.rmse(3)), f"{worst:.2f}", *shares, f"{score.rounds:.2f}", scipy)
        )
    header = (
        "Site",
        "RMSE",
        "Worst",
        "Published",
        "In the ellipsoid",
        "Rounds a fix",
        "SciPy's RMSE",
    )
    return table(header, rows)


def _write_starts(results: Results, _: Scope) -> str:
    rows = [
        (
            name,
            *(f"{each:.2f} s" for each in (np.median(times), times.max())),
            f"{np.mean(times <= 2):.1%}",
            wrong,
        )
        for name, (times, wrong) in results.items()
    ]
    return table(("Event", "Median", "Longest", "Within 2 s", "Fixes over 0.5 m off"), rows)


def on_recording(folder: Path) -> "tuple[streams.Score, streams.Score] | None":
    """The profile's score and SciPy's, if the site has many anchors."""
    case = streams.recorded(folder)
    if len(case.anchors.ids) < MANY_ANCHORS:
        return None
    result = track_log(case.anchors, case.log, dataclasses.replace(case.settings, profile="fsmdm"))
    return streams.Score.of(result.track, case, result.rounds), streams.score(case, "scipy")


def _write_recordings(results: Results, _: Scope) -> str:
    rows, ratios = [], []
    for name, scores in results.items():
        if scores:
            ours, theirs = (each.rmse(2) for each in scores)
            ratios.append(ours / theirs)
            figures = f"{scores[0].availability:.2f}", f"{scores[0].errors.in_ellipse:.0%}"
            rows.append((f"`{name}`", metres(ours), metres(theirs), f"{ratios[-1]:.2f}", *figures))
    rows.append(("Geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.2f}", "", ""))
    return table(("Recording", "`fsmdm`", "SciPy", "Ratio", "Availability", "In the ellipse"), rows)


def _variants() -> dict[str, Additions]:
    names = [field.name for field in dataclasses.fields(Additions)]
    return {"Nothing": Additions()} | {f"`{name}`": Additions(**{name: False}) for name in names}


def _ablation_jobs(_: Scope) -> Jobs:
    jobs = {}
    for variant, additions in _variants().items():
        jobs[variant, "cold"] = job(delays, "cold", STARTS_EACH // 4, additions)
        for name, scene in ABLATED.items():
            jobs[variant, name] = job(tracking, scene, "fsmdm", ABLATED_RUNS, additions, 150)
    return jobs


def _write_ablation(results: Results, _: Scope) -> str:
    def cell(variant: str, name: str) -> str:
        score, published = results[variant, name]
        if not published:
            return "no fix"
        return metres(score.rmse(3)) + (f" ({published:.0%})" if published < 0.95 else "")

    rows = []
    for variant in _variants():
        times, rounds = results[variant, "cold"][0], results[variant, "Default"].score.rounds
        start = f"{np.median(times):.2f} s, {np.mean(times <= 2):.0%}"
        rows.append((variant, *(cell(variant, name) for name in ABLATED), f"{rounds:.2f}", start))
    return table(("Off", *ABLATED, "Rounds a fix", "First fix"), rows)


SCENES_TABLE = Section(_scene_jobs, _write_scenes)
STARTS = Section(
    lambda _: {
        "From cold": job(delays, "cold", STARTS_EACH),
        "After a 20 m jump": job(delays, "jump", STARTS_EACH),
    },
    _write_starts,
)
RECORDED = Section(
    lambda scope: {name: job(on_recording, scope.data / name) for name in streams.RECORDINGS},
    _write_recordings,
    needs_recordings=True,
)
ABLATION = Section(_ablation_jobs, _write_ablation)
