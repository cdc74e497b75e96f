"""Make `keras.saving.load_model` work after a bare `import tf_deepgenmsm`, which imports no Keras.

As soon as Keras is imported, before or after this package, each public class gets a placeholder in
its registry. A placeholder imports the real class, whose own registration then replaces it.
"""

import importlib
from types import ModuleType

import wrapt

from .._common.json_data import Json

_HOMES = {
    "DeepGenMSM": "_models.deep_gen_msm",
    "DeepResampleMSM": "_models.deep_resample_msm",
    "ResidualBlock": "networks",
    "ToCartesian": "coordinates",
    "ToInternal": "coordinates",
}


def _from_config(placeholder: type, config: Json) -> object:
    name = placeholder.__name__
    return getattr(importlib.import_module(f"..{_HOMES[name]}", __package__), name).from_config(config)


def _add_placeholders(keras: ModuleType) -> None:
    for name in _HOMES:
        placeholder = type(name, (), {"from_config": classmethod(_from_config)})
        keras.saving.get_custom_objects().setdefault(f"tf_deepgenmsm>{name}", placeholder)


def register_with_keras() -> None:
    wrapt.register_post_import_hook(_add_placeholders, "keras")
