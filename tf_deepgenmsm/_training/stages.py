"""The stages of a fit: first guess at χ, likelihood, estimates over all the data, generator."""

from dataclasses import dataclass, replace
from functools import partial

import keras
import numpy as np

from .._classical import Guide, principal_axes
from .._coordinates import Learned
from .._core import Core
from .._data import FrameStore, Pairs
from .._errors import log
from .._graphs import Objective, in_batches
from .._kinetics import state_counts
from .._landings import Generator, JumpGenerator, PaperGenerator, Resampled, flattened
from .._states import Curves
from .batches import GroupBatches, PairBatches, Prepare, evenly, pool_pairs
from .inputs import check_distinct
from .options import Options
from .settings import PaperSettings, Settings
from .trainer import Stage, Trainer, assign, values_of

_VALIDATION_PAIRS = 2**15
_HEAD_START = 0.15
_GUIDE_WIDTH = 128
_NAMES = {
    "spectral": "first guess",
    "gamma": "first guess at γ",
    "vamp-2": "VAMP-2",
    "ml": "likelihood",
    "vamp-e": "VAMP-E",
    "two-sample": "generator",
    "ed": "joint energy distance",
}


@dataclass(frozen=True)
class Lesson:
    """Networks that learn by one objective, from x at the start of each pair and y at its end."""

    kind: str
    objective: Objective
    networks: list[keras.Model]
    x: FrameStore
    y: FrameStore
    prepare: Prepare = evenly


class Stages:
    def __init__(self, learned: Learned, options: Options, trainer: Trainer) -> None:
        self.learned, self.options, self.trainer = learned, options, trainer
        self.data, self.lag = learned.data, options.lag
        self.pairs = Pairs.of(self.data, self.lag)
        check_distinct(self.data, options.n_states)
        preset = PaperSettings if options.preset else Settings
        settings = preset(options.n_states, 0, self.data.topology is not None, options.effort)
        self.training, self.held_out = self.pairs.split(settings.validation_split)
        self.settings = replace(settings, n_pairs=len(self.training))
        frozen = options.chi is not None and not options.chi.trainable
        self.pretrain = "none" if frozen else options.pretrain or settings.pretrain

    def resample(self, core: Core, loss: str) -> None:
        """Train χ and γ, and compute the kinetics."""
        landing, features = core.landing_as(Resampled), core.features(self.data.frames)
        networks = [core.encoder.network, landing.weighting.network]
        self._best_start(
            core, Lesson(loss, partial(landing.feature_loss, loss), networks, features, features)
        )
        per_frame = features.map(core.states.outputs_of, landing.piece)
        outputs = FrameStore((3, core.chain.n_states))
        for x, y in self.pairs.chunks(per_frame):
            outputs.append(np.concatenate([x[:, :1], y], 1))
        polish = self.settings.polish if self.options.polish is None else self.options.polish
        landing.estimate(outputs, self._landed_frames, polish, self.options.seed)

    def _landed_frames(self, numbers: np.ndarray) -> np.ndarray:
        return self.data.frames[self.pairs.first_frames(numbers) + self.pairs.shift]

    def generator(self, source: Core, core: Core) -> None:
        """Train G, with χ frozen."""
        if isinstance(core.landing, PaperGenerator):
            self._teach(core, self._two_sample(core, "two-sample", [core.landing.network]))
            self._rewire(core, core.chain.counts.numpy())
            return
        landing = core.landing_as(JumpGenerator)
        z, pool = source.landing_as(Resampled).pool_in(landing.space)
        schedule = self.settings.schedule("all-pairs", landing.space.size)
        odds = flattened(core.chain.K.numpy(), core.chain.counts.numpy())
        regions = in_batches(landing.region_of, z, 2**15)
        batches = GroupBatches(z, regions, pool, odds, self._shared(schedule.batch_size))
        self._run(core, Stage("generator", landing.all_pairs_loss, landing.trained, schedule, batches))

    def joint(self, core: Core) -> None:
        """Train χ and G together."""
        networks = [core.encoder.network, core.landing_as(PaperGenerator).network]
        lesson = self._two_sample(core, "ed", networks)
        self._best_start(core, lesson)
        outputs = lesson.x.map(core.states.outputs_of, core.landing.piece)
        counts = state_counts(x[:, 0] for x, _ in self.pairs.chunks(outputs))
        self._rewire(core, counts * len(self.pairs) / counts.sum())

    def _two_sample(self, core: Core, kind: str, networks: list[keras.Model]) -> Lesson:
        landing = core.landing_as(PaperGenerator)
        z = self.data.frames.map(lambda frames: landing.space(frames).numpy())
        return Lesson(kind, landing.two_sample_loss, networks, core.features(self.data.frames), z)

    def _rewire(self, core: Core, counts: np.ndarray) -> None:
        """With as many draws from each state as there are pairs, sampling adds less noise than the data."""
        draws = int(np.clip(len(self.pairs), 2**12, 2**18))
        core.chain.assign(core.landing_as(Generator).rewire(draws, self.options.seed), counts)

    def _best_start(self, core: Core, lesson: Lesson) -> None:
        """Pre-train χ and train it with its partner, `restarts` times. Keep what validates best."""
        variables = [variable for network in lesson.networks for variable in network.variables]
        first, restarts = values_of(variables), self.options.restarts
        losses, weights = [], []
        for start in range(restarts):
            rng = np.random.default_rng([self.options.seed, start])
            assign(variables, _shuffled(first, rng) if start else first)
            curves = self._one_start(core, lesson, f", start {start + 1}" if restarts > 1 else "", rng)
            losses.append(min(curves["val_loss"]))
            weights.append(values_of(variables))
        best = int(np.argmin(losses))
        assign(variables, weights[best])
        if restarts > 1:
            log.info("Kept start %d of %d, with a validation loss of %.4f.", best + 1, restarts, losses[best])

    def _one_start(self, core: Core, lesson: Lesson, suffix: str, rng: np.random.Generator) -> Curves:
        chi, x = [core.encoder.network], lesson.x
        if self.pretrain == "vamp-2":
            self._teach(core, Lesson("vamp-2", core.encoder.vamp_2_loss, chi, x, x), suffix)
        if self.pretrain == "spectral":
            guide = self._guide(x, core.chain.n_states, rng)
            self._teach(core, Lesson("spectral", core.encoder.guided_loss, chi, x, x, guide.lesson), suffix)
            if lesson.kind != "ed":
                lesson = replace(lesson, prepare=guide.weighted)
            if lesson.kind == "vamp-e":
                # VAMP-E's gradient vanishes where γ is small, so a jump that starts too rare stays so.
                likelihood = partial(core.landing_as(Resampled).feature_loss, "ml")
                gamma = replace(lesson, kind="gamma", objective=likelihood, networks=lesson.networks[1:])
                self._teach(core, gamma, suffix)
        return self._teach(core, lesson, suffix)

    def _guide(self, x: FrameStore, n_states: int, rng: np.random.Generator) -> Guide:
        """Wide features are first cut to their principal components, so that enough pairs fit in memory."""
        axes = None
        if x.shape[0] > 2 * _GUIDE_WIDTH:
            axes = principal_axes(x.sample(pool_pairs(x, x)), _GUIDE_WIDTH)
            x = x.map(lambda features: features @ axes)
        numbers = self.training.sample(pool_pairs(x, x), rng)
        guide = Guide.estimate(*self.training.gather(x, numbers), n_states, rng)
        return guide if axes is None else replace(guide, projection=axes @ guide.projection)

    def _teach(self, core: Core, lesson: Lesson, suffix: str = "") -> Curves:
        x, y = lesson.x, lesson.y
        schedule = self.settings.schedule(lesson.kind, y.shape[0])
        batches = PairBatches(self.training, x, y, self._shared(schedule.batch_size), lesson.prepare)
        stage = Stage(_NAMES[lesson.kind] + suffix, lesson.objective, lesson.networks, schedule, batches)
        if lesson.kind != "spectral":
            count = min(_VALIDATION_PAIRS, pool_pairs(x, y))
            held_out = PairBatches(self.held_out, x, y, 0, evenly)
            stage.validation, _ = held_out.pool(count, np.random.default_rng(0))
        if len(lesson.networks) > 1 and self.pretrain != "none" and schedule.anneal:
            # Beside an untrained partner, a pre-trained χ does best by giving up its states. So it waits.
            stage.head_start = int(_HEAD_START * schedule.steps)
        return self._run(core, stage)

    def _shared(self, batch_size: int) -> int:
        """The next size that the replicas can share evenly."""
        replicas = self.trainer.strategy.num_replicas_in_sync
        return -(-batch_size // replicas) * replicas

    def _run(self, core: Core, stage: Stage) -> Curves:
        curves = core.record.history[stage.name] = self.trainer.train(stage, self.options.seed)
        return curves


def _shuffled(values: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """A kernel's entries in a new order are a new draw from its initialiser."""
    return [rng.permuted(value) if value.ndim == 2 else value for value in values]
