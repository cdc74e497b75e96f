"""The sampler over a model in this process."""

import numpy as np

from .._sampling import Argument, Description, Sampler
from .signatures import Signatures


class CoreSampler(Sampler):
    def __init__(self, signatures: Signatures) -> None:
        self._signatures = signatures

    def _describe(self) -> Description:
        return self._signatures.core.describe()

    @property
    def _run_chunk(self) -> int:
        """Nothing is sent anywhere, so requests can be large enough to keep every core busy."""
        return max(1, min(self._room // 4, self._description["max_frames"]))

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        outputs = self._signatures.run_here(signature, **inputs)
        return {name: value.numpy() for name, value in outputs.items()}
