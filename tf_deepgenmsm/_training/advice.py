"""What a fit tells its user: before training, what it chose; afterwards, what is wrong."""

import logging
import sys

from .._data import Pairs
from .._errors import log, warn
from .._models import DeepMSM
from .._planning import Learned, Plan, make_plan
from .._wording import merged
from ..analysis import classical_check, state_problems
from .inputs import check_distinct
from .options import Options
from .settings import preset_settings


def say(line: str, *, shown: bool) -> None:
    """To the log, or beside the progress bars if those are `shown` and the log is not."""
    if shown and not log.isEnabledFor(logging.INFO):
        print(line, file=sys.stderr)
    else:
        log.info("%s", line)


def checked_plan(learned: Learned, options: Options, *, shown: bool) -> Plan:
    """Refuse what can't be fitted, and choose what was left open."""
    runs, settings = learned.data, preset_settings(options.preset, learned.data)
    pairs = Pairs.of(runs, options.lag or runs.stride, quiet=options.lag is None)
    check_distinct(runs, options.n_states or 2)
    pairs.split(settings.validation_split)
    plan = make_plan(learned, options.features or settings.features, options.lag, options.n_states)
    for line in plan.reasons.values():
        if line in plan.doubts:
            warn(line)
        else:
            say(line, shown=shown)
    if options.lag is None:
        Pairs.of(runs, plan.lag)  # warns of runs that are too short for it
    return plan


def unconverged(stages: list[str]) -> list[str]:
    """Warn of the stages that were still improving at their last epoch. Returns the warning, for the file."""
    if not stages:
        return []
    doubt = (
        f"Training ended before it had converged ({'; '.join(stages)}), so the model may be far off. "
        "Give more --effort."
    )
    warn(doubt)
    return [doubt]


def review(model: DeepMSM, learned: Learned) -> list[str]:
    """Warn of what is wrong with a new model. Returns what the classical check found, for its file."""
    kinetics, check = model.kinetics, classical_check(model, learned)
    problems = state_problems(model, learned.data)
    if len(kinetics.closed_sets) > 1:
        problems.append(kinetics.notes[0])
    marked = [f"process {k} was {mark}" for k, mark in enumerate(kinetics.marks, 1) if mark]
    if marked and len(kinetics.closed_sets) == 1:
        problems.append(f"The data are too short for some timescales: {', '.join(marked)}.")
    for problem in [*merged(problems), *(check.findings if check.passed is False else [])]:
        warn(problem)
    return check.findings
