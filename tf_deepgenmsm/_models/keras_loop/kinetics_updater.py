"""Keeping K in step with the networks while Keras trains them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import keras

from ..._common.tensorflow_tools import digest_of


class KineticsUpdater:
    """K goes stale with every update, and when an optimizer or a callback swaps the weights.

    So during a fit, whatever needs K calls `refresh`, which estimates it if the networks have changed.
    """

    def __init__(self, weights: Callable[[], Sequence[keras.Variable]], forget: Callable[[], None]) -> None:
        self._weights, self._forget, self._matched = weights, forget, b""
        self._estimate: Callable[[], None] | None = None
        self._lock, self._has_estimated = threading.RLock(), False

    @contextmanager
    def following(self, estimate: Callable[[], None]) -> Iterator[None]:
        """However the block ends, K is then that of the networks, or unknown."""
        self._estimate, self._has_estimated = estimate, False
        self.note_estimate()
        try:
            yield
            self.refresh()
        except BaseException:
            with suppress(Exception):  # the first error is the one to report
                self.refresh()
            raise
        finally:
            self._estimate = None
            if digest_of(self._weights()) != self._matched:
                self._forget()

    def note_estimate(self) -> None:
        self._matched = digest_of(self._weights())

    def refresh(self) -> None:
        with self._lock:
            if self._estimate is not None and digest_of(self._weights()) != self._matched:
                estimate, self._estimate = self._estimate, None  # it may ask for K itself
                try:
                    estimate()
                    self.note_estimate()
                    self._has_estimated = True
                finally:
                    self._estimate = estimate

    @contextmanager
    def ahead_of(self, callbacks: Any) -> Iterator[Any]:
        """The user's callbacks, in any form that Keras takes, behind one that refreshes K for them."""

        def after_epoch(*_: object) -> None:
            if not self._has_estimated:  # the data may be new, even if the weights have not moved
                self._matched = b""
            self.refresh()

        ours = keras.callbacks.LambdaCallback(on_epoch_end=after_epoch)
        if not isinstance(callbacks, keras.callbacks.CallbackList):
            yield [ours, *keras.tree.flatten(callbacks or [])]
            return
        callbacks.callbacks.insert(0, ours)
        try:
            yield callbacks
        finally:
            callbacks.callbacks.remove(ours)
