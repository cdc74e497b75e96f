"""From a model and its runs to what an experiment would see."""

from collections.abc import Iterator, Sequence
from typing import Unpack

import numpy as np

from ..._common.advice import advised
from ..._common.errors import require_seed
from ..._common.findings import Finding, Remedy, worded
from ..._common.json_data import as_json
from ..._data import Trajectories
from ..._experiment import Measured, Observables, Values, read_measurements, read_observables
from ..._io.input_files import sparing_inputs
from ..._io.sources import Inputs, PathLike, Reading
from ..._io.writing import check_folder
from ..._markov import Interval
from ..._models.internals import ModelInternals
from ..._models.loading import ModelLike, as_model
from ...analysis._averages import Averages, average
from ...analysis._results import write_csv
from ..pages import page_folder
from ..report import Manuscript, analysis_methods, model_methods
from .agreement import compared
from .page import observation_page
from .results import Observation, Prediction, ProcessProbes, agreement_sentences

_OUTPUT_FILES = r"report\.html|observables\.(json|csv)"
_PROBES = 3  # that are named for each process
_FAINT = 0.01  # of a variance: such an amplitude is no use to an experiment
_METHOD = (
    "Observables were averaged over the frames under the model's stationary density. Their 95% intervals "
    "combine the error of the populations with that within the states, from 20 blocks of time. An amplitude "
    "is the share of an observable's variance along one of the model's eigenfunctions."
)


@sparing_inputs()
def observe(
    model: ModelLike,
    data: Inputs | None,
    *,
    what: str | Sequence[str] = (),
    values: Values | None = None,
    measured: Measured | None = None,
    karplus: str | Sequence[str] = (),
    output: PathLike | None = None,
    figures: PathLike | None = None,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> Observation:
    """Predict observables: their means at equilibrium, their values by state, and the processes they show.

    Args:
        data: the runs that the model was fitted to.
        what: names, such as "rg", "J(HN-HA) 12", "distance 3 40", "NOE 3.H 40.HA", "FRET 3 40 5.4" or
            "helicity". If nothing at all is asked for, there is a default set.
        values: other observables, as tables with a row for each frame: one for each input, or one for all. A
            dict gives each name its arrays.
        measured: a table with the columns name, value and error, or a dict of name: (value, error).
        karplus: other coefficients for the couplings: a set such as "Bax2007", or "HN-HA=A,B,C".
        output: a folder for `report.html`, `observables.json` and `observables.csv`.
        figures: a folder for the page's plots, as for `report`.
        reading: `top`, `stride`, `lengths`, `begin`, `end` and those of weights, for `read_trajectories`.
    """
    require_seed(seed)
    if output is not None:
        check_folder(output, _OUTPUT_FILES)
    manuscript = Manuscript.if_asked(figures)
    measurements = [] if measured is None else [read_measurements(measured)]
    internals = as_model(model).internals
    runs = internals.read(data, **reading)
    observables = read_observables(
        runs, measurements, what=_listed(what), values=values, karplus=_listed(karplus), all_values=True
    )
    averages = average(internals, runs, observables.frames, seed)
    agreement = compared(measurements[0], observables, averages) if measurements else None
    findings = [*_findings(internals, runs, averages), *(agreement.findings if agreement else ())]
    observation = Observation(
        observables=_predictions(observables, averages),
        populations=averages.kinetics.estimate.known_populations,
        processes=list(_processes(observables, averages)),
        time_unit=averages.kinetics.time_unit,
        agreement=agreement,
        notes=worded(advised(findings)),
        methods=list(observables.methods),
    )
    if output is not None or manuscript:
        page = observation_page(observation, manuscript)
        if manuscript:
            manuscript.write([model_methods(internals), analysis_methods(runs, seed), _methods(observation)])
        if output is not None:
            with page_folder(output, str(page), "observables", observation.to_dict()) as new:
                write_csv(new / "observables.csv", _rows(observation))
    return observation


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))


def _predictions(observables: Observables, averages: Averages) -> list[Prediction]:
    shown, mean = observables.shown, averages.mean
    estimate, by_state = shown(mean.estimate), shown(averages.by_state)
    low, high = np.sort(shown(np.array([mean.low, mean.high])), 0)
    frame_mean = None if averages.frame_mean is None else shown(averages.frame_mean)
    return [
        Prediction(
            name=name,
            unit=observables.units[k],
            mean=Interval(float(estimate[k]), float(low[k]), float(high[k])),
            frame_mean=None if frame_mean is None else float(frame_mean[k]),
            by_state=by_state[:, k],
            variance=float(averages.variance[k]),
            amplitudes=averages.amplitudes[:, k],
        )
        for k, name in enumerate(observables.names)
    ]


def _processes(observables: Observables, averages: Averages) -> Iterator[ProcessProbes]:
    times = averages.timescales
    for k, amplitudes in enumerate(averages.amplitudes):
        best = [each for each in np.argsort(-amplitudes)[:_PROBES] if amplitudes[each] >= _FAINT]
        yield ProcessProbes(
            process=k + 1,
            timescale=Interval(float(times.estimate[k]), float(times.low[k]), float(times.high[k])),
            mark=averages.kinetics.marks[k],
            probes={observables.names[each]: float(amplitudes[each]) for each in best},
        )


def _findings(model: ModelInternals, data: Trajectories, averages: Averages) -> Iterator[Finding]:
    yield from model.bias_findings_in(data)
    yield from model.discontinuities_in(data)
    yield from (each for each in model.fit.findings if each.fails)
    estimate = averages.kinetics.estimate
    yield from (each for each in estimate.connection_findings if each.code == "connection.kept")
    if averages.doubtful:
        is_unknown = set(averages.doubtful) <= set(estimate.unknown_populations)
        cause = "is unknown" if is_unknown else "rests on single events"
        template = "The share of {states:states} at equilibrium {cause}, so the intervals are widened for it."
        template += " The model's means are only guesses within them." * averages.prefers_frames
        doubt = Finding.note("observe.populations", template, states=averages.doubtful, cause=cause)
        yield doubt.mended_by(Remedy.MORE_DATA)
    if estimate.unvisited:
        template = "No run visits {states:states}, so the means leave that out."
        yield Finding.note("observe.unvisited", template, states=estimate.unvisited)


def _methods(observation: Observation) -> str:
    agreement = agreement_sentences(observation.agreement) if observation.agreement else ()
    return " ".join([*observation.methods, _METHOD, *agreement, *observation.notes])


def _rows(observation: Observation) -> Iterator[Sequence[object]]:
    """Yield a header, and a row for each observable. What is unknown, or was not measured, is None."""
    residuals = observation.agreement.residuals if observation.agreement else []
    measured = {each.name: [each.measured, each.error, each.residual] for each in residuals}
    yield (
        ["name", "unit", "mean", "low", "high", "frame_mean"]
        + [f"state_{state}" for state in range(len(observation.populations))]
        + [f"amplitude_{each.process}" for each in observation.processes]
        + ["measured", "error", "residual"] * bool(measured)
    )
    for each in observation.observables:
        numbers = [each.mean.estimate, each.mean.low, each.mean.high, each.frame_mean]
        numbers += [*each.by_state, *each.amplitudes, *measured.get(each.name, [None] * 3 * bool(measured))]
        yield [each.name, each.unit, *as_json(numbers)]
