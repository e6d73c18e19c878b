"""The `robust` profile beside itself with one mechanism off. Its many rows each get less data."""

import dataclasses

from benchmarks.accuracy import cold, streams
from benchmarks.accuracy.comparisons import CAUCHY, geometric_mean, seconds
from benchmarks.accuracy.jobs import Jobs, Results, Scope, Section, job
from benchmarks.accuracy.sites import SITES, attempt
from benchmarks.accuracy.streams import RECORDINGS, Score
from benchmarks.page import metres, table
from fsmdm_ros.core.settings import EVERY_MECHANISM, Mechanisms

THINNING = 5  # of the trials and the runs
MOST_RANGES = 5000  # from the start of each recording
TRIED_SITES = (  # one of each kind
    *("esp32_three_anchors_parked", "esp32_own_offsets", "scale_error", "wifi_default_noise"),
    *("held_between_updates", "tag_held_at_anchor_height", "tunnel_nearly_one_wall_biased"),
    *("swapped_ids", "polled_1_a_second", "body_shadow_six", "forklift"),
)
WHOLE = "nothing"  # is turned off


def failed_sites(mechanisms: Mechanisms) -> int:
    failed = 0
    for site in (SITES[name] for name in TRIED_SITES):
        case = site.draw(cold.SEED)
        failed += bool(site.failures(case, *attempt(case, mechanisms)))
    return failed


def on_excerpts(scope: Scope, mechanisms: Mechanisms) -> list[Score]:
    cases = [streams.recorded(scope.data / name).first(MOST_RANGES) for name in RECORDINGS]
    return [streams.score(case, "robust", mechanisms) for case in cases]


def ablation_jobs(scope: Scope) -> Jobs:
    scope = dataclasses.replace(scope, trials=max(scope.trials // THINNING, 1))
    variants = {WHOLE: EVERY_MECHANISM} | {
        f"`{field.name}`": Mechanisms(**{field.name: False})
        for field in dataclasses.fields(Mechanisms)
    }
    jobs = {}
    for label, mechanisms in variants.items():
        for case, radio in (0.3, cold.outliers(0.3)), (0.5, cold.outliers(0.5)), ("cauchy", CAUCHY):
            jobs[label, case] = job(cold.robust, radio, scope.trials, mechanisms)
        moving = scope.runs, "robust", mechanisms
        jobs[label, "moving"] = job(streams.in_simulation, *moving)
        jobs[label, "jump"] = job(streams.recovery, *moving)
        jobs[label, "misled"] = job(streams.recovery, *moving, streams.misled)
        jobs[label, "recordings"] = job(on_excerpts, scope, mechanisms)
        jobs[label, "sites"] = job(failed_sites, mechanisms)
    return jobs


def write_ablation(results: Results, scope: Scope) -> str:
    rows = []
    for label in dict.fromkeys(label for label, _ in results):
        recordings, whole = results[label, "recordings"], results[WHOLE, "recordings"]
        ratios = [off.rmse(2) / on.rmse(2) for off, on in zip(recordings, whole, strict=True)]
        rows.append(
            [
                label,
                metres(results[label, 0.3].median),
                f"{results[label, 0.3].missed:.1%}, {results[label, 0.5].missed:.1%}",
                metres(results[label, "cauchy"].rmse),
                metres(results[label, "moving"].rmse(3)),
                f"{seconds(results[label, 'jump'])}, {seconds(results[label, 'misled'])}",
                f"{geometric_mean(ratios):.2f}, {max(ratios):.2f}",
                f"{min(each.availability for each in recordings):.3f}",
                f"{results[label, 'sites']} of {len(TRIED_SITES)}",
            ]
        )
    header = ["Turned off", "Median at 30%", "Missed at 30%, 50%", "Cauchy RMSE", "Tracking RMSE"]
    header += ["Recovery: jump, wrong lock", "Recordings: mean ratio, worst", "Least availability"]
    return table([*header, "Sites failed"], rows)


ABLATION = Section(ablation_jobs, write_ablation, needs_recordings=True)
