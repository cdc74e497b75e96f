"""Say what each state is, and what changes in each slow process."""

import argparse
import json
from typing import Any

from . import common, preflight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_input(parser)
    common.add_json(parser)
    common.add_output(parser, "DIR", "a folder for real structures of each state, for PyMOL", required=False)


def run(**options: Any) -> None:
    preflight.check_output(options, folder=True)
    preflight.read_for_model(options)
    common.start_tensorflow()
    from ..analysis import explain

    as_json = options.pop("json")
    explanation = explain(**common.given(options))
    print(json.dumps(explanation.to_dict(), allow_nan=False) if as_json else explanation)
