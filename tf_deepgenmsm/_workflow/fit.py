"""From trajectories to a fitted model, in one call."""

import dataclasses
import hashlib
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import tensorflow as tf
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from .._data.atomic import PathLike, check_writable
from .._data.pairs import Pairs
from .._data.read import describe, read_trajectories
from .._data.trajectories import Trajectories
from .._errors import InputError, require_choice, require_integer, warn
from .._models.copying import copy_layer
from .._models.generative import DeepGenMSM
from .._models.keras_loop import check_model_path
from .._models.resample import DeepResampleMSM
from ..analysis._states import state_problems
from ..coordinates._bonds import heavy_atoms
from ..coordinates._choose import check_features
from .checkpoint import Checkpoint
from .distribute import LOST_WORKER, default_strategy, is_chief, share_cores
from .settings import PaperSettings, Settings
from .stages import Stages
from .trainer import Trainer

MOST_STATES = 200


def fit(
    data: Any,
    *,
    lag: int,
    n_states: int,
    method: str = "ml-ed",
    preset: str | None = None,
    reversible: bool = False,
    features: str | None = None,
    coordinates: str | None = None,
    pretrain: str | None = None,
    restarts: int = 1,
    polish: bool | None = None,
    effort: float = 1.0,
    chi: Any = None,
    gamma: Any = None,
    generator: Any = None,
    noise_size: int | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    resume: bool = False,
    strategy: tf.distribute.Strategy | None = None,
    progress: bool = True,
    **reading: Any,
) -> Any:
    """Fit a model: a `DeepGenMSM` for "ml-ed" and "ed", a `DeepResampleMSM` for "ml" and "vamp-e".

    Options left at None follow the preset.

    Args:
        data: arrays, `mdtraj.Trajectory` objects or paths; see `read_trajectories`.
        lag: in frames of the input.
        n_states: how many long-lived states.
        method: "ml", "vamp-e", "ml-ed" or "ed".
        preset: "paper" for the paper's networks, generator, coordinates and optimiser settings.
        reversible: make K obey detailed balance.
        features: χ's view of a molecule: "auto", "torsions", "distances" or "cartesian".
        coordinates: where G draws a molecule: "auto" (internal coordinates) or "cartesian".
        pretrain: how χ starts: "spectral" (from a fine classical MSM), "vamp-2" or "none".
        restarts: train χ this many times, and keep the one that validates best.
        polish: end the likelihood stage with EM on all the data.
        effort: multiplies the length of every training stage.
        chi, gamma, generator, noise_size: your own networks, as the model classes take them. They
            are trained in place. For a χ that is trained already, pass `pretrain="none"`.
        seed: the same seed gives the same model on one machine.
        output: a `.keras` file to save to. A checkpoint lies beside it until the fit is done.
        resume: go on from that checkpoint.
        strategy: a `tf.distribute` strategy. By default all GPUs, and all workers in TF_CONFIG.
        progress: show progress bars on stderr.
        **reading: `top`, `select`, `columns`, `periodic`, `stride`, `dt`, for `read_trajectories`.
    """
    _check_arguments(lag, n_states, method, preset, reversible, pretrain, restarts, effort, seed)
    _check_parts(method, gamma=gamma, polish=polish, generator=generator, noise_size=noise_size)
    if chi is not None and not chi.trainable:
        pretrain = "none"
    share_cores()
    strategy = strategy or default_strategy()
    chief = is_chief(strategy)
    if output is not None:
        check_model_path(output)
        if chief:
            check_writable(output)
    data = _read(data, features, preset == "paper", reading)
    pairs = Pairs.of(data, lag)
    _check_distinct(data, n_states)
    settings = (PaperSettings if preset else Settings)(n_states, 0, data.spec.topology is not None, effort)
    settings = dataclasses.replace(settings, n_pairs=len(pairs.split(settings.validation_split)[0]))
    features, pretrain = features or settings.features, pretrain or settings.pretrain
    coordinates = coordinates or settings.coordinates
    require_choice("coordinates", coordinates, ["auto", "cartesian"])
    identity = {
        "data": _digest(data),
        "lag": int(lag),
        "number of states": int(n_states),
        "method": method,
        "networks": [network and len(network.layers) for network in (chi, gamma, generator)],
        "seed": int(seed),
        "options": [
            preset,
            reversible,
            features,
            coordinates,
            pretrain,
            restarts,
            polish,
            effort,
            noise_size,
        ],
    }
    checkpoint = Checkpoint(output and Path(output), identity, resume=resume, writes=chief)  # type: ignore[arg-type]
    scope = nullcontext() if tf.distribute.has_strategy() else strategy.scope()
    try:
        with scope, _progress_bars(progress and chief) as bars:
            stages = Stages(data, pairs, settings, Trainer(strategy, checkpoint, bars), pretrain, restarts)
            common = {"chi": chi or settings.chi(2 * seed), "features": features, "seed": seed}
            for_G = {"generator": generator, "noise_size": noise_size, "coordinates": coordinates}
            model: Any
            if method == "ed":
                model = DeepGenMSM(n_states, lag, **common, **stages.generator_options(for_G, seed))
                model.adapt(data)
                stages.joint(model)
            else:
                gamma = gamma or settings.gamma(2 * seed + 1)
                model = DeepResampleMSM(n_states, lag, gamma=gamma, reversible=reversible, **common)
                model.adapt(data)
                polish = settings.polish if polish is None else polish
                stages.resample(model, method.removesuffix("-ed"), polish)
                if method == "ml-ed":
                    for_G = stages.generator_options(for_G, seed)
                    for_G["next_state_first"] = settings.next_state_first
                    source, model = model, DeepGenMSM.from_resample(model, data, **for_G)
                    stages.generator(source, model)
    except KeyboardInterrupt as error:
        checkpoint.write()
        if checkpoint.path and checkpoint.progress:
            error.add_note(f"Run the same command with --resume to go on from {checkpoint.path}.")
        raise
    except LOST_WORKER as error:
        if strategy.num_replicas_in_sync == 1:
            raise
        checkpoint.write()
        raise ConnectionError("another worker was lost; start all of them again with --resume") from error
    model._record.method = method
    if strategy.num_replicas_in_sync > 1 and not tf.distribute.has_strategy():
        model = copy_layer(model)  # with plain variables, so that using it needs no other worker
    for problem in state_problems(model, data):
        warn(problem)
    if output is not None and chief:
        model.save(output)
    checkpoint.remove()
    return model


def _check_arguments(
    lag: int,
    n_states: int,
    method: str,
    preset: str | None,
    reversible: bool,
    pretrain: str | None,
    restarts: int,
    effort: float,
    seed: int,
) -> None:
    require_integer("the lag", lag, 1)
    require_integer("the number of states", n_states, 2)
    require_integer("restarts", restarts, 1)
    require_integer("the seed", seed, 0)
    require_choice("method", method, ["ml", "vamp-e", "ml-ed", "ed"])
    require_choice("preset", preset, [None, "paper"])
    require_choice("pretrain", pretrain, [None, "spectral", "vamp-2", "none"])
    if n_states > MOST_STATES:
        raise InputError(f"the most states that a model can have is {MOST_STATES}; got {n_states}")
    if seed >= 2**62:
        raise InputError(f"the seed must be less than 2**62; got {seed}")
    if not 0 < effort < math.inf:
        raise InputError(f"effort must be a positive number; got {effort}")
    if reversible and (method == "ed" or (method == "ml-ed" and preset)):
        raise InputError(
            "the paper's generator can't keep detailed balance; use ml, vamp-e, or ml-ed with no preset"
        )


def _check_parts(method: str, **given: Any) -> None:
    unused = {"ed": ("gamma", "polish"), "ml-ed": ()}.get(method, ("generator", "noise_size"))
    for name in unused:
        if given[name] is not None:
            raise InputError(f"{name} has no part in method {method}")
    if given["noise_size"] is not None:
        require_integer("noise_size", given["noise_size"], 1)


def _read(data: Any, features: str | None, heavy_only: bool, reading: dict[str, Any]) -> Trajectories:
    if features and not isinstance(data, Trajectories):
        spec = describe(data, top=reading.get("top"), select=reading.get("select"))
        if spec is not None and spec.topology is not None:
            check_features(spec.topology, features)
    data = read_trajectories(data, **reading)
    topology = data.spec.topology
    if not heavy_only or topology is None or data.spec.selection is not None:
        return data
    atoms = heavy_atoms(topology)
    names = " or ".join(f"resname '{name}'" for name in sorted({r.name for r in topology.residues}))
    spec = dataclasses.replace(
        data.spec,
        shape=(len(atoms), 3),
        topology=topology.subset(atoms),
        selection=f"element != H and ({names})",
    )
    return dataclasses.replace(data, frames=data.frames.map(lambda frames: frames[:, atoms]), spec=spec)


def _check_distinct(data: Trajectories, n_states: int) -> None:
    seen: set[bytes] = set()
    for chunk in data.frames.chunks(1024):
        seen.update(frame.tobytes() for frame in chunk)
        if len(seen) >= n_states:
            return
    raise InputError(f"{n_states} states were asked for, but the input has only {len(seen)} distinct frames")


def _digest(data: Trajectories) -> str:
    layout = repr((data.lengths, data.stride, data.spec.periodic)).encode()
    return hashlib.sha256(layout + data.frames.sample(1024).tobytes()).hexdigest()


def _progress_bars(shown: bool) -> Progress:
    columns: list[Any] = [
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[loss]}"),
    ]
    console = Console(stderr=True, force_jupyter=False)
    return Progress(*columns, TimeElapsedColumn(), console=console, disable=not shown, refresh_per_second=2)
