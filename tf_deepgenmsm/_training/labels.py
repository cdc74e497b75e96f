"""A fit to the user's own states: χ is taught them first, and then stays as it is."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from .._common.errors import InputError
from .._common.findings import Finding, Severity
from .._common.tensorflow_tools import Loss, build_network, global_mean, penalised
from .._common.wording import percent, states_in_words
from .._data import FrameStore, LaggedPairs
from .._estimators import KineticsEstimator, RestartedEstimator, estimator_for
from .._hyperparameters.prepared_data import PreparedData
from .._inputs import NO_LABEL
from .._markov import favour_rare
from .._models.base import DeepMSM
from .._models.metadata import Curves, FitRecord
from .._models.states import Encoder, ends_in_softmax
from .agreement import Agreement, core_findings, held_out_frames, mistakes_make_jumps, passage_findings
from .batches import FrameBatches
from .inputs import MOST_STATES, FitOptions
from .presets import preset_named
from .stages import Fit, likeliest
from .trainer import Stage, Trainer

_BETTER = 0.005  # how much more of each state's frames, on average, wider features must get right
_MOST_NAMED = 5  # states
_HIDDEN = Finding.passed(
    "choices.hidden",
    "Hidden states: χ's mistakes in single frames would pass for jumps. The kinetics are those of a hidden "
    "Markov model.",
)


def count_states(labels: np.ndarray, n_states: int | None) -> int:
    """Label i is state i, so a number that no frame has is a state too."""
    used = np.unique(labels[labels != NO_LABEL])
    if len(used) < 2:
        found = f"only the label {used[0]}" if len(used) else "no label"
        raise InputError(f"--labels needs two states or more, but the frames that were kept have {found}")
    count = int(used[-1]) + 1
    if count > MOST_STATES:
        raise InputError(
            f"--labels has {len(used):,} states, with numbers up to {used[-1]:,}. A model keeps those "
            f"numbers, and its highest is {MOST_STATES - 1}"
        )
    if n_states not in (None, count, len(used)):
        raise InputError(f"--states is {n_states}, but --labels has {len(used)} states; leave --states out")
    return count


class _Taught(NamedTuple):
    features: str
    encoder: Encoder
    x: FrameStore
    agreement: Agreement


class Teacher:
    """Trains χ on labels, which needs no lag."""

    def __init__(
        self, prepared: PreparedData, labels: np.ndarray, options: FitOptions, trainer: Trainer
    ) -> None:
        self._prepared, self._labels, self._options, self._trainer = prepared, labels, options, trainer
        self._n_states = count_states(labels, options.n_states)
        self._is_held_out = held_out_frames(labels)
        preset = preset_named(None, prepared.data, options.effort)
        self._preset = replace(preset, n_states=self._n_states, n_pairs=int(np.sum(labels != NO_LABEL)))
        self._history: dict[str, Curves] = {}

    def fit_for(self, estimator: KineticsEstimator) -> "LabelledFit":
        """Teach χ on the features that suit the labels best, and then make the other choices."""
        prepared, options, labels = self._prepared, self._options, self._labels
        self._check_gaps(estimator)
        best, scores = self._best_of(estimator.features_to_try(prepared, options.features or "auto"))
        self._teach(best.encoder, best.x, labels != NO_LABEL, "labels, on all frames")
        assigned = likeliest(best.encoder, best.x)
        states = np.where(labels == NO_LABEL, assigned, labels)
        chosen = estimator.choose_for_states(prepared, best.features, options.lag, states, self._n_states)
        pairs = LaggedPairs.of(prepared.data, chosen.lag)
        reasons = {"labels": self._reason(best, scores), **chosen.reasons}
        if (
            options.may_be_hidden
            and estimator.learns_from_pairs
            and mistakes_make_jumps(labels, assigned, pairs)
        ):
            estimator, reasons["hidden"] = estimator_for(prepared.data, hidden=True), _HIDDEN
        best.encoder.network.trainable = False
        options = replace(
            options, chi=best.encoder.network, n_states=self._n_states, labels=None, connected=False
        )
        fit = LabelledFit(prepared, estimator, replace(chosen, reasons=reasons), options, self._trainer)
        fit.labels, fit.history = labels, self._history
        fit.findings = [*best.agreement.findings, *core_findings(labels, assigned)]
        return fit

    def _check_gaps(self, estimator: KineticsEstimator) -> None:
        """A chain that is balanced with weights would take an empty state for a process never seen."""
        has_rates = isinstance(estimator, RestartedEstimator) or self._prepared.data.plain is not None
        unused = np.setdiff1d(np.arange(self._n_states), self._labels)
        if estimator.result.is_reweighted and has_rates and len(unused):
            raise InputError(
                f"no frame has the label {unused[0]}. For the rates of {estimator.runs} runs, --labels must "
                "number the states from 0, without gaps"
            )

    def _best_of(self, candidates: list[str]) -> tuple[_Taught, dict[str, float]]:
        """Return the simplest that no other clearly beats, and the score of each that was worth trying."""
        best = self._taught(candidates[0])
        scores = {best.features: best.agreement.mean}
        for features in candidates[1:] if self._options.chi is None else ():
            if best.agreement.mean + _BETTER < 1:
                wider = self._taught(features)
                scores[features] = wider.agreement.mean
                best = wider if wider.agreement.mean > best.agreement.mean + _BETTER else best
        return best, scores

    def _taught(self, features: str) -> _Taught:
        layer, frames = self._prepared.layer(features), self._prepared.data.frames
        network = self._options.chi or self._preset.chi(2 * self._options.seed)
        build_network("chi", network, layer.size, self._n_states)
        encoder = Encoder(layer, network, ends_in_softmax=ends_in_softmax(network, layer(frames.sample(16))))
        x = frames.map(self._prepared.features_of(features), min(encoder.piece, frames.chunk_frames))
        name = "labels" if features == "auto" else f"labels, by {features}"
        self._teach(encoder, x, (self._labels != NO_LABEL) & ~self._is_held_out, name)
        return _Taught(features, encoder, x, Agreement.of(self._labels, likeliest(encoder, x)))

    def _teach(self, encoder: Encoder, x: FrameStore, is_shown: np.ndarray, name: str) -> None:
        frames = np.flatnonzero(is_shown)
        labels = self._labels[frames]
        odds, log_odds = favour_rare(labels), np.zeros(self._n_states, np.float32)
        log_odds[labels] = np.log(odds / odds.min())
        schedule = self._preset.schedule("labels", x.shape[0])
        batches = FrameBatches(x, frames, labels, np.cumsum(odds), self._trainer.shared(schedule.batch_size))
        stage = Stage(name, partial(_cross_entropy, encoder, log_odds), [encoder.network], schedule, batches)
        self._history[name] = self._trainer.train(stage, self._options.seed)

    def _reason(self, best: _Taught, scores: dict[str, float]) -> Finding:
        sizes = best.agreement.sizes
        template = "Labels: {count} states, given for {share:percent} of the frames."
        if unused := np.flatnonzero(sizes == 0).tolist():
            empty = states_in_words(unused) if len(unused) <= _MOST_NAMED else f"{len(unused)} others"
            template += f" They keep their numbers, which leaves {empty} empty."
        if len(scores) > 1:
            each = ", ".join(f"{name} {percent(score)}" for name, score in scores.items())
            template += f" χ sees {best.features}, the simplest with about the best mean agreement ({each})."
        share = sizes.sum() / len(self._labels)
        return Finding.passed("choices.labels", template, count=len(sizes) - len(unused), share=float(share))


def _cross_entropy(
    encoder: Encoder, log_odds: np.ndarray, x: tf.Tensor, labels: tf.Tensor, *, training: bool, key: tf.Tensor
) -> Loss:
    """Rare states are drawn more often. Their `log_odds` are added here, so that χ doesn't learn that."""
    logits = encoder.logits(x, training) + log_odds
    loss = global_mean(tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits))
    return Loss(penalised(loss, encoder.network), loss)


class LabelledFit(Fit):
    """A fit whose χ has been taught the `labels`, and is frozen."""

    has_given_states = True
    labels: np.ndarray
    findings: list[Finding]  # on how well χ has learned them

    def trained(self, record: FitRecord) -> DeepMSM:
        model = super().trained(record)
        model.chi.trainable = True
        findings = [*self.findings, *passage_findings(model.internals, self.labels, self.data)]
        findings = [finding for finding in findings if finding.fails][:1] or findings
        passes = " ".join(str(each) for each in findings if each.severity is Severity.PASS)
        choices = record.choices | ({"agreement": passes} if passes else {})
        model.internals.fit = replace(model.internals.fit, choices=choices, findings=tuple(findings))
        return model
