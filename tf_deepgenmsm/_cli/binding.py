"""Say where the ligand binds, how tightly, and for how long."""

import argparse
from typing import Any

from .support import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_input(parser)
    parser.add_argument("--dt", metavar="TIME", help="time between frames, if these are not the fitted runs")
    common.add_conditions(parser)
    common.add_seed(parser)
    common.add_json(parser)
    common.add_output(parser, "DIR", "a folder for real structures of each state, for PyMOL", required=False)


def run(**options: Any) -> None:
    common.print_analysis("binding", options)
