"""Cutting emulated runs and paths into calls of the signatures `remember` and `emulate`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._common.errors import InputError, log, warn
from .._common.findings import Finding
from .._common.wording import exact_duration
from .._io.runs import TimeStep, in_frames, is_whole, whole_frames
from .description import LOOKAHEAD, Description, emulation_limit, lag_limit, why_no_emulation
from .progress import GeneratedChunk, with_progress

_POOR_FIT = 0.15  # an error in autocorrelations that is half as large again as the verdict's margin
_BY_K = np.array([-1], np.int32)  # the route of a trajectory whose states K draws


def step_of(description: Description) -> TimeStep:
    return TimeStep(description["dt"], description["time_unit"])


def _longest_span(description: Description) -> int:
    """The most frames of the input that one request may span, over all its trajectories."""
    return min(lag_limit(description["n_states"]) * description["lag"], 2**31 - 1)


def checked_interval(every: float | str | None, description: Description, source: object) -> int:
    """`every` in frames of the input, if the model that is called `source` can emulate at that interval.

    By default it is the lag.
    """
    if reason := why_no_emulation(description):
        raise InputError(f"{source} can't emulate: {reason}")
    frames = description["lag"] if every is None else whole_frames("every", every, step_of(description))
    if frames < (shortest := description["shortest_interval"] or 1):
        raise InputError(
            f"every must be at least {shortest} frames of the input, since the model has seen none closer; "
            f"got {frames}. For closer frames, fit to whole runs with a smaller --stride"
        )
    if frames > (longest := _longest_span(description) // (1 + LOOKAHEAD)):
        raise InputError(f"every must be at most {longest:,} frames; got {frames:,}")
    return frames


def steps_in(time: float | str, every: int, description: Description) -> int:
    """How many frames, `every` apart, fill `time`: the nearest whole number, and at least one."""
    exact = in_frames("time", time, step_of(description)) / every
    steps = max(1, round(exact))
    if not is_whole(exact):
        dt, unit = every * description["dt"], description["time_unit"]
        interval, total = exact_duration(dt, unit), exact_duration(steps * dt, unit)
        log.info("The time is no whole multiple of the interval, %s, so %s is emulated.", interval, total)
    return steps


def _warn_of_poor_fit(description: Description, every: int) -> None:
    """The memory knows how well it fits the runs at each interval that it has seen."""
    intervals, errors = (np.array(description["memory"][name]) for name in ("intervals", "errors"))
    if (error := np.interp(every, intervals, errors)) <= _POOR_FIT:
        return
    dt, unit = description["dt"], description["time_unit"]
    better = intervals[(intervals > every) & (errors <= _POOR_FIT)]
    remedy = "Try more states."
    if len(better):
        remedy = f"Frames {exact_duration(better[0] * dt, unit)} apart do better."
    template = (
        "With frames {time:exact_time} apart, the autocorrelations of the input are missed by {error:.2f}, "
        "so take no relaxation time within a state from them. {remedy}"
    )
    figures = {"time": every * dt, "unit": unit, "error": float(error), "remedy": remedy}
    warn(Finding.note("motion.poor_fit", template, **figures))


class Emulation:
    """Emulates through `call`, in requests of about `chunk` frames. `every` is a `checked_interval`."""

    def __init__(
        self, call: Callable[..., dict[str, np.ndarray]], description: Description, every: int, chunk: int
    ) -> None:
        self._call, self._every, self._lag = call, every, description["lag"]
        shape, m = tuple(description["frame_shape"]), description["n_states"]
        most = min(description["max_frames"], emulation_limit(shape, m, description["memory"]["size"]))
        self._span = _longest_span(description) // every  # frames, with those looked ahead to
        self._group = min(most, self._span // (1 + LOOKAHEAD))  # trajectories in one request
        self._most, self._chunk = most, min(most, chunk)
        _warn_of_poor_fit(description, every)

    def runs(
        self, first: np.ndarray, steps: int, seed: np.int64, chunk_steps: int | None
    ) -> Iterator[GeneratedChunk]:
        """A trajectory for each of `first`: frames, or states, of which -1 stands for equilibrium.

        More trajectories than a request holds run in groups, each with a seed of its own.
        """
        R = min(len(first), self._group)
        chunk_steps = self._steps_at_once(R, chunk_steps or max(1, self._chunk // len(first)))
        groups = [
            self._pieces(first[k : k + R], _BY_K, steps, _varied(seed, k), chunk_steps)
            for k in range(0, len(first), R)
        ]
        for pieces in zip(*groups):
            frames, states = zip(*pieces)
            yield np.concatenate(frames), np.concatenate(states)

    def along(self, paths: list[np.ndarray], seed: np.int64) -> Iterator[np.ndarray]:
        """The frames of each path of states, as `state_paths` gives them, with a lag more at each end."""
        routes = [np.pad(path[1:], 1, "edge").astype(np.int32) for path in paths]
        lengths = [1 + -(-(len(route) - 1) * self._lag // self._every) for route in routes]
        size = self._steps_at_once(1, self._chunk)

        def whole_paths() -> Iterator[GeneratedChunk]:
            for k, (route, steps) in enumerate(zip(routes, lengths)):
                frames, states = zip(*self._pieces(route[:1], route, steps, _varied(seed, k), size))
                yield np.concatenate(frames, 1), np.concatenate(states, 1)

        return (frames[0] for frames, _ in with_progress(whole_paths(), sum(lengths)))

    def _steps_at_once(self, R: int, wanted: int) -> int:
        return min(wanted, self._most // R, self._span // R - LOOKAHEAD)

    def _pieces(
        self, first: np.ndarray, route: np.ndarray, steps: int, seed: np.int64, size: int
    ) -> Iterator[GeneratedChunk]:
        every = np.int32(self._every)
        if first.ndim == 1:
            memory = first[:, None].astype(np.float64)
        else:
            memory = self._call("remember", start=first, every=every, seed=seed)["memory"]
        emulate = partial(self._call, "emulate", route=route, every=every, seed=seed)
        for offset in range(0, steps, size):
            reply = emulate(memory=memory, steps=np.int32(min(size, steps - offset)), offset=np.int64(offset))
            memory = reply["memory"]
            yield reply["frames"], reply["states"]


def _varied(seed: np.int64, number: int) -> np.int64:
    """The seed itself for the first group, and an unrelated one for each other."""
    return np.random.default_rng([int(seed), number]).integers(2**63, dtype=np.int64) if number else seed
