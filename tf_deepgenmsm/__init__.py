"""Deep generative Markov state models (Wu, Mardt, Pasquali and Noé, 2018) in TensorFlow and Keras 3.

Names are imported on first use, so that `deepgenmsm --help` need not wait for TensorFlow.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._registration import register_with_keras

__version__ = "0.1.0"

_MODULES = ["analysis", "coordinates", "losses", "networks", "plots", "prinz"]
_HOMES = {
    "DeepGenMSM": "_models.generative",
    "DeepGenMSMWarning": "_errors",
    "DeepResampleMSM": "_models.resample",
    "InputError": "_errors",
    "Kinetics": "_kinetics",
    "Sampler": "_models.sampler",
    "ServerError": "_errors",
    "StateScan": "_workflow.scan_states",
    "Verdict": "_report.verdict",
    "Trajectories": "_data.trajectories",
    "demo": "_workflow.demo",
    "encode_to_file": "_workflow.files",
    "export": "_serving.export",
    "fit": "_workflow.fit",
    "generate_to_file": "_workflow.files",
    "lagged_dataset": "_data.dataset",
    "load_model": "_models.saving",
    "open_sampler": "_serving.open",
    "propose_seeds": "_workflow.seeds",
    "read_trajectories": "_data.read",
    "report": "_report.report",
    "scan_states": "_workflow.scan_states",
}
__all__ = [*_HOMES, *_MODULES]

if TYPE_CHECKING:
    from . import analysis, coordinates, losses, networks, plots, prinz
    from ._data.dataset import lagged_dataset
    from ._data.read import read_trajectories
    from ._data.trajectories import Trajectories
    from ._errors import DeepGenMSMWarning, InputError, ServerError
    from ._kinetics import Kinetics
    from ._models.generative import DeepGenMSM
    from ._models.resample import DeepResampleMSM
    from ._models.sampler import Sampler
    from ._models.saving import load_model
    from ._report.report import report
    from ._report.verdict import Verdict
    from ._serving.export import export
    from ._serving.open import open_sampler
    from ._workflow.demo import demo
    from ._workflow.files import encode_to_file, generate_to_file
    from ._workflow.fit import fit
    from ._workflow.scan_states import StateScan, scan_states
    from ._workflow.seeds import propose_seeds


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


register_with_keras()
