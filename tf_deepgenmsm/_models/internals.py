"""The parts of an adapted model, as training, analysis, the report and export may use them."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar, Unpack
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from .._common.errors import InputError, note, warn
from .._common.findings import Finding
from .._common.tensorflow_tools import digest_of, in_batches, on_arrays
from .._continuity import discontinuities_of
from .._data import FrameStore, SetAside, Trajectories, counted_once, without_outside
from .._estimators import KineticsEstimator, Settings, estimator_named
from .._io.sources import Inputs, Reading
from .._markov import Estimate, Kinetics, stretches_within
from .._serving.description import Description, request_limit
from .generators import ScreenedGenerator
from .landing_densities import LandingDensity, ResampledDensity
from .learning_memory import Pairs, RealMotion, learn_memory
from .metadata import FitRecord, MemoryRecord, ModelRecord

_FEWEST_TO_JUDGE = 300  # frames
_CHUNKS_AT_ONCE = 4

LandingT = TypeVar("LandingT", bound=LandingDensity)


class ModelInternals:
    """P(y | x) = Σᵢ χᵢ(x) qᵢ(y): `encoder` is χ, `landing` is q, and `chain` is the K between them.

    It is the `TrainedModel` of the estimators. `fit` is frozen, and is replaced as a whole.
    """

    def __init__(self, name: str, landing: LandingDensity) -> None:
        self.name, self.landing, self.states = name, landing, landing.states
        self.encoder, self.chain = self.states.encoder, self.states.chain
        self.metadata, self.focus, self.lag = self.states.metadata, self.states.metadata.focus, self.chain.lag
        self.known_outputs: WeakKeyDictionary[FrameStore, tuple[object, FrameStore]] = WeakKeyDictionary()
        self._told_of_window: WeakSet[FrameStore] = WeakSet()
        self.fit = FitRecord()

    def landing_as(self, kind: type[LandingT]) -> LandingT:
        """The landing density, for a caller that needs it to be of one kind."""
        if not isinstance(self.landing, kind):
            raise InputError(f"this needs a {kind.__name__} model; got one of kind {self.landing.kind!r}")
        return self.landing

    @property
    def estimate(self) -> Estimate:
        return self.chain.estimate

    @property
    def estimator(self) -> KineticsEstimator:
        return estimator_named(self.chain.evidence.kind)

    @property
    def record(self) -> ModelRecord:
        """What the model's config holds."""
        return ModelRecord(self.metadata, self.fit, self.chain.evidence)

    @property
    def reversible(self) -> bool:
        return self.chain.reversible

    @property
    def horizon(self) -> int | None:
        return None if self.fit.objective is None else self.fit.objective.horizon

    def kinetics(self, estimate: Estimate | None = None, lag: int | None = None) -> Kinetics:
        """Show an estimate in the model's unit of time: by default its own, at its own lag."""
        return Kinetics.of(
            estimate or self.estimate, lag or self.lag, self.metadata.dt, self.metadata.time_unit
        )

    def adopt(self, estimate: Estimate, data: Trajectories | None) -> None:
        """Take on a new estimate. Without its whole runs, what was known of the earlier ones still holds."""
        earlier = self.chain.evidence
        estimate = replace(estimate, biases=earlier.biases, window=earlier.window)
        findings = earlier.discontinuities
        if data is not None:
            estimate = replace(estimate.with_biases(data.biases), window=data.window)
            findings = list(discontinuities_of(data))
        self.chain.assign(estimate.with_findings("continuity", findings))

    def estimate_from(self, data: Trajectories, estimator: KineticsEstimator, settings: Settings) -> None:
        """Set K, π and the pool of a resampling model from whole runs."""
        estimate, landings = estimator.estimate(self, data, settings)
        self.adopt(estimate, data)
        self.landing_as(ResampledDensity).assign(landings)

    def learn_motion(self, data: Trajectories | Iterable[Pairs] | None, seed: int) -> None:
        """Train the generator's memory, if it has one, on runs or on bare pairs. None means biased ones."""
        generator = self.landing
        if not isinstance(generator, ScreenedGenerator) or generator.memory is None:
            return
        unbiased = data.plain if isinstance(data, Trajectories) else data
        if unbiased is None:
            learned = MemoryRecord(lack="biased")
        elif isinstance(unbiased, Trajectories):
            learned = learn_memory(
                generator, RealMotion.of_runs(generator, unbiased, self.set_aside_in(unbiased)), seed
            )
        else:
            learned = learn_memory(generator, RealMotion.of_pairs(generator, unbiased), seed)
        self.fit = replace(self.fit, memory=learned)

    def observed_in(self, data: Trajectories) -> Kinetics:
        """Return the kinetics with the crossings in `data`."""
        return self.kinetics(self.estimator.observe(self, data))

    def bias_findings_in(self, data: Trajectories) -> list[Finding]:
        return self.chain.evidence.with_biases(data.biases).bias_findings

    def discontinuities_in(self, data: Trajectories) -> list[Finding]:
        """Return why the fitted frames are no trajectory, or else why those of `data` aren't."""
        return self.chain.evidence.discontinuities or list(discontinuities_of(data))

    def read(self, data: Inputs | None, **reading: Unpack[Reading]) -> Trajectories:
        """Read input as the model's own was read: in its states, with repeats counted once, and weighed."""
        runs = self.in_kept_states(counted_once(self.record.read(data, reading)))
        return self.estimator.weighed(self, self._compared_with_fit(runs))

    def read_frames(self, data: Inputs | None, **reading: Unpack[Reading]) -> Trajectories:
        """Read every frame, where each gets an output of its own or is only looked at."""
        return self._compared_with_fit(self.record.read(data, reading))

    def in_kept_states(self, runs: Trajectories) -> Trajectories:
        """Leave out the frames of the states that `connected` dropped, by the rule of the fit."""
        if (kept := self.fit.kept) is None or runs.outside is not None:
            return runs
        key = "kept states", digest_of(self.encoder.network.weights), runs.lengths
        if key not in runs.frames.known:
            of_all = on_arrays(self.encoder.before_picking, self.states.frames)
            chi = runs.frames.map(of_all, self._piece_of(runs.frames), threads=True)
            along = self.estimator.states_from(chi, kept.whole, runs, self.lag)
            runs.frames.known[key] = stretches_within(kept.states, along, runs, self.lag)
        if not len(stretches := runs.frames.known[key]):
            raise InputError(f"{runs.names[0]}: no run visits the states that --connected kept")
        return without_outside(runs, stretches)

    def _compared_with_fit(self, runs: Trajectories) -> Trajectories:
        dt, unit = self.metadata.dt, self.metadata.time_unit
        if runs.plain and runs.time_unit == unit != "frames" and not np.isclose(runs.dt, dt, rtol=1e-3):
            warn(f"{runs.names[0]} has frames {runs.dt:g} {unit} apart, and the model's data had {dt:g}")
        window = self.chain.evidence.window
        if window and not runs.window and runs.frames not in self._told_of_window:
            self._told_of_window.add(runs.frames)
            note(f"The model was fitted with {window}. If these are the same runs, give that here too.")
        return runs

    def set_aside_in(self, data: Trajectories) -> SetAside | None:
        """The frames that the landing density was not shown, if `data` is what the model was fitted to."""
        aside = self.fit.set_aside
        return aside if aside is not None and aside.is_from(data) else None

    @property
    def most_frames(self) -> int:
        """How many frames one request should generate, to fit in memory and in a server's time."""
        room = request_limit(self.metadata.spec.shape, self.chain.n_states)
        return min(room, self.landing.most_frames or room)

    @property
    def frame_budget(self) -> int:
        """How many frames a check may generate: some seconds' worth, if they are slow to make."""
        most = self.landing.most_frames
        return sys.maxsize if most is None else max(2 * most, _FEWEST_TO_JUDGE)

    def _piece_of(self, frames: FrameStore) -> int:
        """A large molecule may have few features, so its frames set a limit too."""
        return min(self.landing.piece, _CHUNKS_AT_ONCE * frames.chunk_frames)

    def features(self, frames: FrameStore) -> FrameStore:
        return frames.map(self.states.features_of, self._piece_of(frames), threads=True)

    def features_of(self, frames: np.ndarray) -> np.ndarray:
        return in_batches(self.states.features_of, frames, self.landing.piece * frames[0].size)

    def outputs(self, frames: FrameStore, features: FrameStore | None = None) -> FrameStore:
        """χ and, if the model has it, the raw log γ of each frame: [N, 1 or 2, m].

        They are remembered for as long as the frames are held and the weights stay the same. A caller
        that holds the frames' `features` can spare their being computed again.
        """
        key, states = (len(frames), digest_of(self.states.weights)), self.states
        if frames not in self.known_outputs or self.known_outputs[frames][0] != key:
            if features is None:
                outputs = frames.map(states.outputs_of_frames, self._piece_of(frames), threads=True)
            else:
                outputs = features.map(states.outputs_of, self.landing.piece, threads=True)
            self.known_outputs[frames] = key, outputs
        return self.known_outputs[frames][1]

    def memberships(self, frames: FrameStore, features: FrameStore | None = None) -> FrameStore:
        outputs = self.outputs(frames, features)
        if "memberships" not in outputs.known:
            outputs.known["memberships"] = outputs.map(lambda some: some[:, 0])
        return outputs.known["memberships"]

    def landing_ratio(self, outputs: np.ndarray) -> np.ndarray:
        """qᵢ / ρ up to a factor, [n, m]. Without γ, qᵢⱼ is taken to be all of state j."""
        K = self.chain.K.numpy()
        if self.states.gamma_layer is not None:
            return self.states.gamma_layer.landing_ratio(outputs, K)
        return outputs[:, 0] @ (K / (self.chain.counts.numpy() + 1e-12)).T

    def landing_weights(self, data: Trajectories) -> np.ndarray:
        return self._on_all_frames(self.estimator.landing_weights, data)

    def frame_weights(self, data: Trajectories) -> np.ndarray:
        return self._on_all_frames(self.estimator.frame_weights, data)

    def _on_all_frames(
        self, weights_of: Callable[["ModelInternals", Trajectories], np.ndarray], data: Trajectories
    ) -> np.ndarray:
        """The frames of dropped states get no weight."""
        if self.fit.kept is None or data.outside is not None:
            return weights_of(self, self.estimator.weighed(self, data))
        inside = self.in_kept_states(replace(data, repeats=None))
        assert inside.repeats is not None
        found = weights_of(self, self.estimator.weighed(self, inside))
        weights = np.zeros((len(data.frames), *found.shape[1:]))
        weights[inside.repeats.is_kept] = found
        return weights

    def describe(self) -> Description:
        record = self.record._replace(estimate=self.estimate)
        return record.describe(
            self.name, lag=self.lag, reversible=self.reversible, most_frames=self.most_frames
        )
