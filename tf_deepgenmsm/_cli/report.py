"""Validate a model and write one HTML page about it."""

import argparse
from typing import Any

from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_input(parser)
    parser.add_argument(
        "--held-out", nargs="+", metavar="FILE", help="MD that was not fitted, to judge molecules against"
    )
    common.add_seed(parser)
    common.add_output(parser, "REPORT.html", "the page to write")


def run(**options: Any) -> None:
    common.start_tensorflow()
    from .. import report

    print(report(**common.given(options)))
    print(options["output"])
