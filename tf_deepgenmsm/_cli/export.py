"""Write a model as the next version of a SavedModel, for TF Serving."""

import argparse
from typing import Any

from . import common, preflight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_output(parser, "DIR", "the folder of numbered versions")


def run(**options: Any) -> None:
    preflight.check_output(options, folder=True)
    preflight.check_model(options)
    common.start_tensorflow()
    from .. import export

    print(export(**options))
