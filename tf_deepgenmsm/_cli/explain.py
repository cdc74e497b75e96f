"""Say what each state is, and what changes in each slow process."""

import argparse
from typing import Any

from .support import common, preflight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_input(parser, or_windows=True)
    common.add_weights(parser)
    common.add_json(parser)
    common.add_output(parser, "DIR", "a folder for real structures of each state, for PyMOL", required=False)


def run(**options: Any) -> None:
    temperature = options.pop("temperature")  # the model knows it, but users repeat the fit's options
    preflight.check_temperature(options["model"], temperature)
    common.print_analysis("explain", options)
