"""Propose structures from the least-sampled states, to start more MD from."""

import argparse
from typing import Any

from . import common, preflight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument("-n", "--count", type=common.at_least(1), required=True, metavar="N", help="how many")
    parser.add_argument("--relax", action="store_true", help="minimise each briefly with OpenMM")
    parser.add_argument("--force-field", nargs="+", metavar="XML", help="OpenMM's files, for --relax")
    common.add_seed(parser)
    common.add_output(parser, "DIR", "the folder for the PDB files")


def run(**options: Any) -> None:
    preflight.check_output(options, folder=True)
    preflight.check_model(options)
    common.start_tensorflow()
    from .. import propose_seeds

    print(*propose_seeds(**common.given(options)), sep="\n")
