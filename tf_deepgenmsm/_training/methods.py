"""Which model each method builds, and which stages it runs."""

import keras

from .._coordinates import plain_coordinates
from .._models.base import DeepMSM
from .._models.deep_gen_msm import DeepGenMSM
from .._models.deep_resample_msm import DeepResampleMSM
from .presets import PaperPreset
from .stages import Stages


def train_model(stages: Stages) -> DeepMSM:
    method = stages.options.method
    if method == "ed":
        return _joint(stages)
    model = resampling_model(stages)
    stages.resample(model.internals, method.removesuffix("-ed"))
    return generative_model(stages, model) if method == "ml-ed" else model


def resampling_model(stages: Stages) -> DeepResampleMSM:
    """Adapted, and not yet trained."""
    options, preset = stages.options, stages.preset
    model = DeepResampleMSM(
        preset.n_states,
        stages.hyperparameters.lag,
        chi=options.chi or preset.chi(2 * options.seed),
        gamma=options.gamma or preset.gamma(2 * options.seed + 1),
        features=stages.hyperparameters.features,
        reversible=options.reversible,
        seed=options.seed,
    )
    model.adapt(stages.prepared)
    return model


def generative_model(stages: Stages, source: DeepResampleMSM) -> DeepGenMSM:
    network, noise_size = _generator(stages)
    model = DeepGenMSM.from_resample(
        source,
        stages.prepared,
        generator=network,
        noise_size=noise_size,
        coordinates=stages.options.coordinates or stages.preset.coordinates,
        next_state_first=stages.preset.next_state_first,
    )
    stages.generator(source.internals, model.internals)
    return model


def _joint(stages: Stages) -> DeepGenMSM:
    options, preset = stages.options, stages.preset
    network, noise_size = _generator(stages)
    model = DeepGenMSM(
        preset.n_states,
        stages.hyperparameters.lag,
        chi=options.chi or preset.chi(2 * options.seed),
        generator=network,
        noise_size=noise_size,
        features=stages.hyperparameters.features,
        coordinates=options.coordinates or preset.coordinates,
        seed=options.seed,
    )
    model.adapt(stages.prepared)
    stages.joint(model.internals)
    return model


def _generator(stages: Stages) -> tuple[keras.Model | None, int | None]:
    """G and the length of its noise: the user's, or else the preset's. None leaves them to the model."""
    options, preset = stages.options, stages.preset
    if options.generator is not None or not isinstance(preset, PaperPreset):
        return options.generator, options.noise_size
    space = stages.prepared.space(plain_coordinates(stages.data, options.coordinates or preset.coordinates))
    return preset.generator(space.size, options.seed + 2**20), options.noise_size or preset.noise_size
