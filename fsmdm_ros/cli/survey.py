"""`fsmdm survey`: anchor positions from the distances between anchors."""

import argparse
import logging
from dataclasses import replace

import numpy as np

from fsmdm_ros.cli.logs import add_config_argument, input_files, load_config, load_settings
from fsmdm_ros.cli.options import add_settings, put_first
from fsmdm_ros.cli.printing import print_summary, table_lines
from fsmdm_ros.core.records import Anchors, Array
from fsmdm_ros.files.anchors import check_anchors_output, write_anchors
from fsmdm_ros.files.globe import Globe, GlobeSettings, full_origin
from fsmdm_ros.files.site_files import Known, read_distances, read_known
from fsmdm_ros.site.diagnosis import size_doubt
from fsmdm_ros.site.settings import SurveySettings
from fsmdm_ros.site.survey import Survey, survey

_SIGMAS = ("sigma_x", "sigma_y", "sigma_z")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "distances",
        metavar="DISTANCES",
        help="the distances between anchors: CSV from,to,distance, or a matrix headed by their ids",
    )
    parser.add_argument(
        "--known",
        metavar="FILE",
        help="measured heights or positions of any anchors: CSV anchor,z or anchor,x,y,z or "
        "anchor,lat,lon,alt",
    )
    parser.add_argument(
        "-o", "--output", metavar="ANCHORS", help="write the anchors to this CSV or YAML file"
    )
    add_config_argument(parser)
    add_settings(parser, SurveySettings)
    add_settings(parser, GlobeSettings)
    put_first(parser, "known", "output", "corners")


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    settings = load_settings(args, config, SurveySettings)
    origin = full_origin(load_settings(args, config, GlobeSettings).origin)
    inputs = input_files(args.distances, args.known, args.config)
    if args.output:
        check_anchors_output(args.output, inputs)
    ids, pairs, distances = read_distances(args.distances)
    known = Known(np.full((len(ids), 3), np.nan), origin)
    if args.known:
        known = read_known(args.known, ids, origin)
    result = survey(ids, pairs, distances, known.positions, settings)
    if (lowered := _on_the_curve(known, result.positions)) is not None:
        result = survey(ids, pairs, distances, lowered, settings)

    anchors = replace(Anchors.uncalibrated(ids, result.positions.round(4)), origin=known.origin)
    if doubt := size_doubt(anchors):
        _log.warning(f"{args.distances}: {doubt}")
    if args.output:
        sigmas = dict(zip(_SIGMAS, result.sigmas.round(4).T, strict=True))
        write_anchors(args.output, anchors, inputs, extra=sigmas)
    lines = [
        *table_lines([*"xyz", *_SIGMAS], ids, np.hstack([result.positions, result.sigmas])),
        f"\n{np.sum(~result.suspects)} of {len(distances)} distances fit, with a noise of "
        f"{result.noise:.3f} m.",
        *_suspects(ids, pairs, distances, result),
        *result.notes,
    ]
    print_summary(lines, args.output)
    return 0


def _on_the_curve(known: Known, positions: Array) -> "Array | None":
    """The known coordinates, with each lone altitude as the z that it has at its surveyed place.

    None if that changes nothing.
    """
    if known.altitudes is None:
        return None
    excess = np.nan_to_num(Globe(known.origin).to_geodetic(positions)[:, 2] - known.altitudes)
    return known.positions - np.outer(excess, [0, 0, 1]) if abs(excess).max() > 1e-3 else None


def _suspects(ids: tuple[str, ...], pairs: Array, distances: Array, result: Survey) -> list[str]:
    """One line for each pair with a reading that was left out."""
    lines, pairs = [], np.sort(pairs, axis=1)
    keys = pairs @ [len(ids), 1]
    for pair in np.unique(pairs[result.suspects], axis=0):
        rows = np.flatnonzero(keys == pair @ [len(ids), 1])
        bad = rows[result.suspects[rows]]
        worst = bad[np.abs(result.errors[bad]).argmax()]
        error = result.errors[worst]
        lines.append(
            f"Suspect: {ids[pair[0]]} to {ids[pair[1]]} reads {distances[worst]:.2f} m, "
            f"{abs(error):.2f} m too {'long' if error > 0 else 'short'}"
            + (f" ({len(bad)} of its {len(rows)} readings left out)." if len(rows) > 1 else ".")
        )
    return lines
