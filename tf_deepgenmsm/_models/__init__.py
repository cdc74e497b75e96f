"""The two `keras.Model`s, the datasets that they train on, and their files."""

from .base import DeepMSM
from .dataset import lagged_dataset
from .generative import DeepGenMSM
from .loading import ModelLike, as_model, load_model
from .resample import DeepResampleMSM

__all__ = [
    "DeepGenMSM",
    "DeepMSM",
    "DeepResampleMSM",
    "ModelLike",
    "as_model",
    "lagged_dataset",
    "load_model",
]
