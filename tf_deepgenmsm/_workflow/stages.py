"""The stages of a fit: first guess at χ, likelihood, estimates over all the data, generator."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._data.pairs import Pairs
from .._data.store import FrameStore
from .._data.trajectories import Trajectories
from .._errors import log
from .._models.base import DeepMSM
from .._models.generative import DeepGenMSM
from .._models.guide import Guide, principal_axes
from .._models.pool import flattened
from .._models.resample import DeepResampleMSM
from .._models.steps import Objective
from ..coordinates._base import in_batches
from ..coordinates._choose import learn_coordinates
from .batches import GroupBatches, PairBatches, evenly, pool_pairs
from .settings import Settings
from .trainer import Stage, Trainer

_VALIDATION_PAIRS = 2**15
_HEAD_START = 0.15
_GUIDE_WIDTH = 128


@dataclass
class Stages:
    data: Trajectories
    pairs: Pairs
    settings: Settings
    trainer: Trainer
    pretrain: str
    restarts: int

    def __post_init__(self) -> None:
        self.training, self.held_out = self.pairs.split(self.settings.validation_split)

    def resample(self, model: DeepResampleMSM, loss: str, polish: bool) -> None:
        """Train χ and γ, and compute the kinetics."""
        features = self._features(model)
        self._best_start(model, features, features, loss, partial(model._score_loss, loss), model.gamma)
        per_frame = features.map(model._graphs.outputs, model._piece)
        outputs = FrameStore((3, model.n_states))
        for x, y in self.pairs.chunks(per_frame):
            outputs.append(np.concatenate([x[:, :1], y], 1))
        model._estimate(outputs, self._landed_frames, polish)

    def _landed_frames(self, numbers: np.ndarray) -> np.ndarray:
        return self.data.frames[self.pairs.first_frames(numbers) + self.pairs.shift]

    def generator_options(self, options: dict[str, Any], seed: int) -> dict[str, Any]:
        """The preset's generator, unless the user gave one."""
        if self.settings.next_state_first or options["generator"] is not None:
            return options
        size = learn_coordinates(self.data, options["coordinates"]).size
        preset = self.settings.generator(size, seed + 2**20)
        return preset | {key: value for key, value in options.items() if value is not None}

    def generator(self, source: DeepResampleMSM, model: DeepGenMSM) -> None:
        """Train G, with χ frozen."""
        if not model.next_state_first:
            x, y = self._features(model), self._coordinates(model)
            self._on_pairs("two-sample", "", model, model._two_sample_loss, [model.generator], x, y, evenly)
            model._set_kinetics(self._rewired(model), model._counts.numpy())
            return
        z, pool = source._pool_in(model._space)
        schedule = self.settings.schedule("all-pairs", model._space.size)
        odds, groups = flattened(model._K.numpy(), model._counts.numpy()), self._shared(schedule.batch_size)
        batches = GroupBatches(z, in_batches(model._anchor_of, z, 2**15), pool, odds, groups)
        networks = [model.generator] if model._anchors is None else [model.generator, model._anchors]
        self._run(model, Stage("generator", model._all_pairs_loss, networks, schedule, batches))

    def joint(self, model: DeepGenMSM) -> None:
        """Train χ and G together."""
        features = self._features(model)
        self._best_start(
            model, features, self._coordinates(model), "ed", model._two_sample_loss, model.generator
        )
        chi = features.map(model._graphs.outputs, model._piece)
        counts: Any = sum(x[:, 0].sum(0, np.float64) for x, _ in self.pairs.chunks(chi))
        model._set_kinetics(self._rewired(model), counts * len(self.pairs) / counts.sum())

    def _rewired(self, model: DeepGenMSM) -> np.ndarray:
        """With as many draws from each state as there are pairs, sampling adds less noise than the data."""
        return model.rewire(int(np.clip(len(self.pairs), 2**12, 2**18)), seed=model.seed)

    def _features(self, model: DeepMSM) -> FrameStore:
        return self.data.frames.map(model._graphs.features, model._piece)

    def _coordinates(self, model: DeepGenMSM) -> FrameStore:
        return self.data.frames.map(lambda frames: model._space(frames).numpy())

    def _best_start(
        self, model: DeepMSM, x: FrameStore, y: FrameStore, kind: str, objective: Objective, partner: Any
    ) -> None:
        """Pre-train χ and train it with its partner, `restarts` times. Keep what validates best."""
        variables = model.chi.variables + partner.variables
        first, results = [v.numpy() for v in variables], []
        for start in range(self.restarts):
            rng = np.random.default_rng([model.seed, start])
            for variable, value in zip(variables, first):
                shuffled = start and value.ndim == 2  # a kernel's entries in a new order are a new draw
                variable.assign(rng.permuted(value) if shuffled else value)
            suffix = f", start {start + 1}" if self.restarts > 1 else ""
            prepare = self._pretrain(model, x, suffix, rng)
            if kind == "vamp-e" and self.pretrain == "spectral":
                # VAMP-E's gradient vanishes where γ is small, so a jump that starts too rare stays so.
                self._on_pairs(
                    "gamma", suffix, model, partial(model._score_loss, "ml"), [partner], x, y, prepare
                )
            prepare = evenly if kind == "ed" else prepare
            curves = self._on_pairs(kind, suffix, model, objective, [model.chi, partner], x, y, prepare)
            results.append((min(curves["val_loss"]), start, [v.numpy() for v in variables]))
        loss, start, values = min(results, key=lambda result: result[0])
        for variable, value in zip(variables, values):
            variable.assign(value)
        if self.restarts > 1:
            log.info("Kept start %d of %d, with a validation loss of %.4f.", start + 1, self.restarts, loss)

    def _pretrain(self, model: DeepMSM, x: FrameStore, suffix: str, rng: np.random.Generator) -> Any:
        """Returns how the next stage should weight its pairs."""
        if self.pretrain == "vamp-2":
            self._on_pairs("vamp-2", suffix, model, model._vamp_2_loss, [model.chi], x, x, evenly)
        if self.pretrain != "spectral":
            return evenly
        guide = self._guide(x, model.n_states, rng)
        self._on_pairs("spectral", suffix, model, model._guided_loss, [model.chi], x, x, guide.lesson)
        return guide.weighted

    def _guide(self, x: FrameStore, n_states: int, rng: np.random.Generator) -> Guide:
        """Wide features are first cut to their principal components, so that enough pairs fit in memory."""
        axes = (
            principal_axes(x.sample(pool_pairs(x, x)), _GUIDE_WIDTH)
            if x.shape[0] > 2 * _GUIDE_WIDTH
            else None
        )
        x = x if axes is None else x.map(lambda features: features @ axes)
        guide = Guide.estimate(
            *self.training.gather(x, self.training.sample(pool_pairs(x, x), rng)), n_states, rng
        )
        guide.projection = guide.projection if axes is None else axes @ guide.projection
        return guide

    def _on_pairs(
        self,
        kind: str,
        suffix: str,
        model: DeepMSM,
        objective: Objective,
        networks: list[Any],
        x: FrameStore,
        y: FrameStore,
        prepare: Any,
    ) -> dict[str, list[float]]:
        schedule = self.settings.schedule(kind, y.shape[0])
        batches = PairBatches(self.training, x, y, self._shared(schedule.batch_size), prepare)
        validation = None
        if kind != "spectral":
            count = min(_VALIDATION_PAIRS, pool_pairs(x, y))
            validation = PairBatches(self.held_out, x, y, 0, evenly).pool(count, np.random.default_rng(0))[0]
        # Beside an untrained partner, a pre-trained χ does best by giving up its states. So it waits.
        waits = len(networks) > 1 and self.pretrain != "none" and schedule.anneal
        head_start = int(_HEAD_START * schedule.steps) if waits else 0
        stage = Stage(_NAMES[kind] + suffix, objective, networks, schedule, batches, validation, head_start)
        return self._run(model, stage)

    def _shared(self, batch_size: int) -> int:
        """The next size that the replicas can share evenly."""
        replicas = self.trainer.strategy.num_replicas_in_sync
        return -(-batch_size // replicas) * replicas

    def _run(self, model: DeepMSM, stage: Stage) -> dict[str, list[float]]:
        curves = model._record.history[stage.name] = self.trainer.train(stage, model.seed)
        return curves


_NAMES = {
    "spectral": "first guess",
    "gamma": "first guess at γ",
    "vamp-2": "VAMP-2",
    "ml": "likelihood",
    "vamp-e": "VAMP-E",
    "two-sample": "generator",
    "ed": "joint energy distance",
}
