"""`fsmdm survey`: anchor positions from the distances between anchors."""

import argparse

import numpy as np

from fsmdm_ros.cli.options import add_settings, read_settings
from fsmdm_ros.cli.printing import print_table
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.files.anchors import write_anchors
from fsmdm_ros.files.output import check_output
from fsmdm_ros.files.site_files import read_distances, read_known
from fsmdm_ros.site.survey import Survey, SurveySettings, survey

_SIGMAS = ("sigma_x", "sigma_y", "sigma_z")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("distances", metavar="DISTANCES", help="CSV from,to,distance")
    parser.add_argument(
        "--known", metavar="FILE", help="heights (CSV anchor,z) or positions (anchor,x,y,z)"
    )
    parser.add_argument("-o", "--output", metavar="ANCHORS", help="write them, as CSV or YAML")
    add_settings(parser, SurveySettings)


def run(args: argparse.Namespace) -> int:
    settings, inputs = read_settings(args, SurveySettings), [args.distances, args.known]
    if args.output:
        check_output(args.output, inputs)
    ids, pairs, distances = read_distances(args.distances)
    known = read_known(args.known, ids) if args.known else None
    result = survey(ids, pairs, distances, known, settings)

    if args.output:
        anchors = Anchors.uncalibrated(ids, result.positions.round(4))
        sigmas = dict(zip(_SIGMAS, result.sigmas.round(4).T, strict=True))
        write_anchors(args.output, anchors, inputs, extra=sigmas)
    print_table(["x", "y", "z", *_SIGMAS], ids, np.hstack([result.positions, result.sigmas]))
    print(
        f"\n{np.sum(~result.suspects)} of {len(distances)} distances fit, with a noise of "
        f"{result.noise:.3f} m."
    )
    print(*_suspects(ids, pairs, distances, result), *result.notes, sep="\n")
    return 0


def _suspects(ids: tuple[str, ...], pairs: Array, distances: Array, result: Survey) -> list[str]:
    """One line for each pair with a reading that was left out."""
    lines, pairs = [], np.sort(pairs, axis=1)
    for pair in np.unique(pairs[result.suspects], axis=0):
        rows = np.flatnonzero((pairs == pair).all(axis=1))
        bad = rows[result.suspects[rows]]
        worst = bad[np.abs(result.errors[bad]).argmax()]
        error = result.errors[worst]
        lines.append(
            f"Suspect: {ids[pair[0]]} to {ids[pair[1]]} reads {distances[worst]:.2f} m, "
            f"{abs(error):.2f} m too {'long' if error > 0 else 'short'}"
            + (f" ({len(bad)} of its {len(rows)} readings left out)." if len(rows) > 1 else ".")
        )
    return lines
