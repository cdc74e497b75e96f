"""Say what each state is, and what changes in each slow process."""

import argparse
from typing import Any

from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_input(parser)
    common.add_json(parser)
    common.add_output(parser, "DIR", "a folder for real structures of each state, for PyMOL", required=False)


def run(**options: Any) -> None:
    common.print_analysis("explain", options)
