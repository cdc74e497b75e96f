"""Keeping K in step with the networks while Keras trains them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import keras

from .._graphs import digest_of


class Upkeep:
    """K goes stale with every update, and when an optimizer or a callback swaps the weights.

    So during a fit, whatever needs K calls `refresh`, which estimates it if the networks have changed.
    """

    def __init__(self, weights: Callable[[], Sequence[keras.Variable]]) -> None:
        self._weights, self._matched = weights, b""
        self._estimate: Callable[[], None] | None = None

    def follow(self, estimate: Callable[[], None]) -> None:
        """It holds until `finish`, so also after a fit that was interrupted."""
        self._estimate, self._matched = estimate, b""

    def note_estimate(self) -> None:
        self._matched = digest_of(self._weights())

    def refresh(self) -> None:
        if self._estimate is not None and digest_of(self._weights()) != self._matched:
            estimate, self._estimate = self._estimate, None  # it may ask for K itself
            try:
                estimate()
                self.note_estimate()
            finally:
                self._estimate = estimate

    def finish(self) -> None:
        self.refresh()
        self.stop()

    def stop(self) -> None:
        self._estimate = None

    @contextmanager
    def ahead_of(self, callbacks: Any) -> Iterator[Any]:
        """The user's callbacks, in any form that Keras takes, behind one that refreshes K for them."""
        ours = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: self.refresh())
        if not isinstance(callbacks, keras.callbacks.CallbackList):
            yield [ours, *keras.tree.flatten(callbacks or [])]
            return
        callbacks.callbacks.insert(0, ours)
        try:
            yield callbacks
        finally:
            callbacks.callbacks.remove(ours)
