"""Before TensorFlow or Keras is imported: telling where the models can't run, and saving time."""

import atexit
import gc
import json
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def require_tensorflow_backend() -> None:
    if (backend := _backend()) != "tensorflow":
        raise ImportError(
            f"tf_deepgenmsm needs Keras's TensorFlow backend, but the backend is {backend!r}. "
            "Set KERAS_BACKEND=tensorflow in the environment, before Keras is first imported."
        )


def require_matching_numpy() -> None:
    """TensorFlow 2.22 says that it takes NumPy 1.26, but crashes the process on the first array."""
    if _version("numpy") < (2,) and _version("tensorflow") >= (2, 22):
        raise ImportError(
            "TensorFlow 2.22 and later crash with NumPy 1. Run pip install 'numpy>=2', "
            "or to keep NumPy, pip install 'tensorflow<2.22' 'tf-keras<2.22'."
        )


def grow_gpu_memory() -> None:
    """Have TensorFlow take a GPU's memory as it needs it. By default it would leave none for OpenMM."""
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")


def versions() -> dict[str, str]:
    """Return ours, and then those of the software that shapes a result."""
    from importlib import metadata

    names = ("tf_deepgenmsm", "TensorFlow", "Keras", "NumPy", "SciPy", "MDTraj", "deeptime")
    loaded = {name: getattr(sys.modules.get(name.lower()), "__version__", None) for name in names}
    found = {name: str(version or metadata.version(name)) for name, version in loaded.items()}
    return found | {"Python": platform.python_version()}


def _version(package: str) -> tuple[int, ...]:
    from importlib import metadata

    try:
        return tuple(map(int, metadata.version(package).split(".")[:2]))
    except (metadata.PackageNotFoundError, ValueError):
        return ()


def _backend() -> str:
    if config := getattr(sys.modules.get("keras"), "config", None):
        return config.backend()
    if chosen := os.environ.get("KERAS_BACKEND"):
        return chosen
    settings = Path(os.environ.get("KERAS_HOME") or os.path.expanduser("~/.keras"), "keras.json")
    try:
        return json.loads(settings.read_bytes())["backend"]
    except (OSError, ValueError, LookupError, TypeError):
        return "tensorflow"


@contextmanager
def without_collecting() -> Iterator[None]:
    """For importing TensorFlow in a process that is ours. Looking for garbage takes a quarter of that time.

    What was imported is never looked at again, and graphs, which are many small objects, less often.
    At the end they are left to the operating system, which frees them far more quickly.
    """
    if "tensorflow" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
        atexit.register(gc.freeze)
