"""The stages of a fit: first guess at χ, likelihood, estimates over all the data, generator."""

from dataclasses import dataclass, replace
from functools import partial

import keras
import numpy as np

from .._classical import Guide, Outlook, Survey, choose_crispness, choose_horizon
from .._core import Core
from .._cores import two_at_a_time
from .._data import FrameStore, Pairs
from .._errors import log
from .._graphs import Objective
from .._kinetics import count_levels, nearest_centre, state_counts
from .._landings import (
    AssembledGenerator,
    Generator,
    JumpGenerator,
    PaperGenerator,
    Resampled,
    TorsionGenerator,
    flattened,
)
from .._planning import Learned, Plan
from .._record import Curves
from .aside import set_aside
from .batches import GroupBatches, PairBatches, pool_pairs
from .options import Options
from .settings import preset_settings
from .tables import GuessTables, PairTables, links_for
from .trainer import Stage, Trainer, assign, values_of

_TARGETS_AT_ONCE = 2**13
_HEAD_START = 0.15
_SCHEDULES: dict[type, str] = {AssembledGenerator: "scores", TorsionGenerator: "torsions"}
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
    """Networks that learn by one objective."""

    kind: str
    objective: Objective
    networks: list[keras.Model]
    tables: PairTables


class Stages:
    def __init__(self, learned: Learned, plan: Plan, options: Options, trainer: Trainer) -> None:
        self.learned, self.plan, self.options, self.trainer = learned, plan, options, trainer
        self.data, self.pairs = learned.data, Pairs.of(learned.data, plan.lag, quiet=True)
        settings = preset_settings(options.preset, self.data, options.effort)
        self.training, self.held_out = self.pairs.split(settings.validation_split)
        self.settings = replace(settings, n_states=plan.n_states, n_pairs=len(self.training))
        frozen = options.chi is not None and not options.chi.trainable
        self.pretrain = "none" if frozen else options.pretrain or settings.pretrain
        self.cut_short: list[str] = []  # the stages that reached their last epoch before they converged

    @property
    def _survey(self) -> Survey:
        return self.learned.survey(self.plan.features, self.pairs.shift, self.plan.n_states)

    def resample(self, core: Core, loss: str) -> None:
        """Train χ and γ, and compute the kinetics."""
        landing, features = core.landing_as(Resampled), core.features(self.data.frames)
        objective: Objective = partial(landing.feature_loss, loss)
        tables = PairTables(features, features)
        if loss == "ml" and self.settings.looks_ahead:
            horizon = choose_horizon(self._survey)
            core.record.outlook = Outlook(horizon, choose_crispness(self._survey, self.plan.n_states))
            objective = partial(landing.slow_loss, core.record.outlook)
            tables = replace(tables, horizon=horizon)
        networks = [core.encoder.network, landing.weighting.network]
        self._best_start(core, Lesson(loss, objective, networks, tables))
        self._estimate(core, core.outputs(self.data.frames, features))

    def _estimate(self, core: Core, per_frame: FrameStore) -> None:
        chi = per_frame.map(lambda outputs: outputs[:, 0])
        outputs = FrameStore((3, core.chain.n_states))
        for x, y in self.pairs.chunks(per_frame):
            outputs.append(np.concatenate([x[:, :1], y], 1))

        def counts_ahead(centres: np.ndarray) -> np.ndarray:
            cells = chi.map(partial(nearest_centre, centres=centres))
            return count_levels(cells, self.data, self.plan.lag, core.record.horizon, len(centres))[0]

        polish = self.settings.polish if self.options.polish is None else self.options.polish
        ahead = counts_ahead if core.record.outlook else None
        if self.settings.sets_aside:
            core.record.set_aside = set_aside(self.data, self.held_out, chi)
        aside = core.record.set_aside
        barred = None if aside is None else lambda numbers: aside.holds(self.pairs.last_frames(numbers))
        landing = core.landing_as(Resampled)
        landing.estimate(outputs, self._landed_frames, self.options.seed, polish, ahead, barred)
        core.hold_to_data(self.data, chi)

    def _landed_frames(self, numbers: np.ndarray) -> np.ndarray:
        return self.data.frames[self.pairs.last_frames(numbers)]

    def generator(self, source: Core, core: Core) -> None:
        """Train G, with χ frozen."""
        if isinstance(core.landing, PaperGenerator):
            self._teach(core, self._two_sample(core, "two-sample", [core.landing.network]))
            self._rewire(core, core.chain.counts.numpy(), core.memberships(self.data.frames))
            return
        landing = core.landing_as(JumpGenerator)
        real = source.landing_as(Resampled)
        frames, size = real.pool_frames(), min(landing.piece, _TARGETS_AT_ONCE)
        parts = two_at_a_time(landing.targets, (frames[k : k + size] for k in range(0, len(frames), size)))
        z, regions = (np.concatenate(part) for part in zip(*parts))
        schedule = self.settings.schedule(_SCHEDULES.get(type(landing), "all-pairs"), landing.output_size)
        odds = flattened(core.chain.K.numpy(), core.chain.counts.numpy())
        batches = GroupBatches(z, regions, real.pool, odds, self._shared(schedule.batch_size))
        self._run(core, Stage("generator", landing.all_pairs_loss, landing.trained, schedule, batches))

    def joint(self, core: Core) -> None:
        """Train χ and G together."""
        networks = [core.encoder.network, core.landing_as(PaperGenerator).network]
        lesson = self._two_sample(core, "ed", networks)
        self._best_start(core, lesson)
        chi = core.outputs(self.data.frames, lesson.tables.x).map(lambda outputs: outputs[:, 0])
        counts = state_counts(x for x, _ in self.pairs.chunks(chi))
        self._rewire(core, counts * len(self.pairs) / counts.sum(), chi)

    def _two_sample(self, core: Core, kind: str, networks: list[keras.Model]) -> Lesson:
        landing = core.landing_as(PaperGenerator)
        z = self.data.frames.map(lambda frames: landing.space(frames).numpy())
        tables = PairTables(core.features(self.data.frames), z)
        return Lesson(kind, landing.two_sample_loss, networks, tables)

    def _rewire(self, core: Core, counts: np.ndarray, chi: FrameStore) -> None:
        """With as many draws from each state as there are pairs, sampling adds less noise than the data."""
        draws = int(np.clip(len(self.pairs), 2**12, 2**18))
        core.chain.assign(core.landing_as(Generator).rewire(draws, self.options.seed), counts)
        core.hold_to_data(self.data, chi)

    def _best_start(self, core: Core, lesson: Lesson) -> None:
        """Pre-train χ and train it with its partner, `restarts` times. Keep what validates best."""
        variables = [variable for network in lesson.networks for variable in network.variables]
        first, restarts = values_of(variables), self.options.restarts
        losses, weights = [], []
        for start in range(restarts):
            rng = np.random.default_rng([self.options.seed, start])
            assign(variables, _shuffled(first, rng) if start else first)
            curves = self._one_start(core, lesson, f", start {start + 1}" if restarts > 1 else "")
            losses.append(min(curves["val_loss"]))
            weights.append(values_of(variables))
        best = int(np.argmin(losses))
        assign(variables, weights[best])
        if restarts > 1:
            log.info("Kept start %d of %d, with a validation loss of %.4f.", best + 1, restarts, losses[best])

    def _one_start(self, core: Core, lesson: Lesson, suffix: str) -> Curves:
        x = lesson.tables.x
        if self.pretrain == "vamp-2":
            links = links_for(self.training) if self.settings.in_chains else 1
            objective: Objective = core.encoder.chained_vamp_2_loss if links > 1 else core.encoder.vamp_2_loss
            self._teach(
                core,
                Lesson("vamp-2", objective, [core.encoder.network], PairTables(x, x, links=links)),
                suffix,
            )
        if self.pretrain == "spectral":
            guessed = self._first_guess(core, x, suffix)
            if lesson.kind != "ed":
                lesson = replace(lesson, tables=replace(lesson.tables, guessed=guessed))
            if lesson.kind == "vamp-e":
                # VAMP-E's gradient vanishes where γ is small, so a jump that starts too rare stays so.
                likelihood = partial(core.landing_as(Resampled).feature_loss, "ml")
                self._teach(core, Lesson("gamma", likelihood, lesson.networks[1:], lesson.tables), suffix)
        return self._teach(core, lesson, suffix)

    def _first_guess(self, core: Core, x: FrameStore, suffix: str) -> FrameStore:
        """Teach χ and γ the fine MSM's states. Returns the likeliest of them for each frame."""
        # The score function moves χ too little to soften a barrier, so "ed" needs that in its guess.
        guide = Guide.of(self._survey, self.plan.n_states, soft=self.options.method == "ed")
        cells = x.map(lambda features: guide.cells(features).astype(np.int16))
        schedule = self.settings.schedule("spectral", x.shape[0])
        tables = GuessTables(x, cells, guide)
        batches = PairBatches(self.pairs, pool_pairs(x, x), self._shared(schedule.batch_size), tables)
        weighting = core.states.weighting
        networks = [core.encoder.network, *([] if weighting is None else [weighting.network])]
        self._run(
            core, Stage(_NAMES["spectral"] + suffix, core.states.guided_loss, networks, schedule, batches)
        )
        return cells.map(guide.memberships.argmax(1).astype(np.int16).take)

    def _teach(self, core: Core, lesson: Lesson, suffix: str = "") -> Curves:
        tables = lesson.tables
        schedule = self.settings.schedule(lesson.kind, tables.y.shape[0])
        room, size = (
            count // tables.links for count in (pool_pairs(tables.x, tables.y), schedule.batch_size)
        )
        fixed = (tables.horizon or 1) == 1
        batches = PairBatches(self.training, room, self._shared(size), tables, fixed)
        held_out = PairBatches(self.held_out, room, 0, replace(tables, guessed=None))
        validation, _ = held_out.pool(min(self.settings.validation_pairs, room), np.random.default_rng(0))
        name = _NAMES[lesson.kind] + suffix
        stage = Stage(name, lesson.objective, lesson.networks, schedule, batches, validation)
        partner_untaught = self.pretrain == "vamp-2" or (self.pretrain == "spectral" and lesson.kind == "ed")
        if len(lesson.networks) > 1 and partner_untaught and schedule.anneal:
            # Beside an untrained partner, a pre-trained χ does best by giving up its states. So it waits.
            stage.head_start = int(_HEAD_START * schedule.steps)
        return self._run(core, stage)

    def _shared(self, batch_size: int) -> int:
        """The next size that the replicas can share evenly."""
        replicas = self.trainer.strategy.num_replicas_in_sync
        return -(-batch_size // replicas) * replicas

    def _run(self, core: Core, stage: Stage) -> Curves:
        curves = core.record.history[stage.name] = self.trainer.train(stage, self.options.seed)
        if "val_loss" in curves and stage.schedule.is_cut_short(curves["val_loss"]):
            self.cut_short.append(stage.name)
        return curves


def _shuffled(values: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """A kernel's entries in a new order are a new draw from its initialiser."""
    return [rng.permuted(value) if value.ndim == 2 else value for value in values]
