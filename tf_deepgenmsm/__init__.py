"""Deep generative Markov state models (Wu, Mardt, Pasquali and Noé, 2018) in TensorFlow and Keras 3.

Names are imported on first use, so that `deepgenmsm --help` need not wait for TensorFlow.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _backend
from ._registration import register_with_keras

__version__ = "0.1.0"

_MODULES = ["analysis", "coordinates", "losses", "networks", "plots", "prinz"]
_HOMES = {
    "Crossings": "_kinetics",
    "DeepGenMSM": "_models",
    "DeepGenMSMWarning": "_errors",
    "DeepResampleMSM": "_models",
    "InputError": "_errors",
    "Kinetics": "_kinetics",
    "Sampler": "_sampling",
    "ServerError": "_errors",
    "StateScan": "_tasks.scan_states",
    "Verdict": "_report",
    "Trajectories": "_data",
    "demo": "_tasks.demo",
    "encode_to_file": "_tasks.files",
    "export": "_tasks.export",
    "fit": "_training",
    "generate_to_file": "_tasks.files",
    "lagged_dataset": "_models",
    "load_model": "_models",
    "open_sampler": "_serving",
    "paths_to_file": "_tasks.files",
    "propose_seeds": "_tasks.seeds",
    "read_trajectories": "_data",
    "report": "_report",
    "scan_states": "_tasks.scan_states",
}
_BUILT_ON_KERAS = {"_models", "_report", "_training", "analysis", "coordinates", "networks"} | {
    f"_tasks.{task}" for task in ("demo", "export", "scan_states", "seeds")
}
__all__ = [*_HOMES, *_MODULES]

if TYPE_CHECKING:
    from . import analysis, coordinates, losses, networks, plots, prinz
    from ._data import Trajectories, read_trajectories
    from ._errors import DeepGenMSMWarning, InputError, ServerError
    from ._kinetics import Crossings, Kinetics
    from ._models import DeepGenMSM, DeepResampleMSM, lagged_dataset, load_model
    from ._report import Verdict, report
    from ._sampling import Sampler
    from ._serving import open_sampler
    from ._tasks.demo import demo
    from ._tasks.export import export
    from ._tasks.files import encode_to_file, generate_to_file, paths_to_file
    from ._tasks.scan_states import StateScan, scan_states
    from ._tasks.seeds import propose_seeds
    from ._training import fit


def __getattr__(name: str) -> Any:
    if _HOMES.get(name, name) in _BUILT_ON_KERAS:
        _backend.require_tensorflow_backend()
        _backend.require_matching_numpy()
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


register_with_keras()
