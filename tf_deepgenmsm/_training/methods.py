"""Which model each method builds, and which stages it runs."""

import keras

from .._coordinates import plain_coordinates
from .._models import DeepGenMSM, DeepMSM, DeepResampleMSM
from .settings import PaperSettings
from .stages import Stages


def train_model(stages: Stages) -> DeepMSM:
    method = stages.options.method
    if method == "ed":
        return _joint(stages)
    model = _resampling(stages, method.removesuffix("-ed"))
    return _generative(stages, model) if method == "ml-ed" else model


def _resampling(stages: Stages, loss: str) -> DeepResampleMSM:
    options, settings = stages.options, stages.settings
    model = DeepResampleMSM(
        settings.n_states,
        stages.plan.lag,
        chi=options.chi or settings.chi(2 * options.seed),
        gamma=options.gamma or settings.gamma(2 * options.seed + 1),
        features=stages.plan.features,
        reversible=options.reversible,
        seed=options.seed,
    )
    model.adapt(stages.learned)
    stages.resample(model.core, loss)
    return model


def _generative(stages: Stages, source: DeepResampleMSM) -> DeepGenMSM:
    network, noise_size = _generator(stages)
    model = DeepGenMSM.from_resample(
        source,
        stages.learned,
        generator=network,
        noise_size=noise_size,
        coordinates=stages.options.coordinates or stages.settings.coordinates,
        next_state_first=stages.settings.next_state_first,
    )
    stages.generator(source.core, model.core)
    return model


def _joint(stages: Stages) -> DeepGenMSM:
    options, settings = stages.options, stages.settings
    network, noise_size = _generator(stages)
    model = DeepGenMSM(
        settings.n_states,
        stages.plan.lag,
        chi=options.chi or settings.chi(2 * options.seed),
        generator=network,
        noise_size=noise_size,
        features=stages.plan.features,
        coordinates=options.coordinates or settings.coordinates,
        seed=options.seed,
    )
    model.adapt(stages.learned)
    stages.joint(model.core)
    return model


def _generator(stages: Stages) -> tuple[keras.Model | None, int | None]:
    """G and the length of its noise: the user's, or else the preset's. None leaves them to the model."""
    options, settings = stages.options, stages.settings
    if options.generator is not None or not isinstance(settings, PaperSettings):
        return options.generator, options.noise_size
    space = stages.learned.space(plain_coordinates(stages.data, options.coordinates or settings.coordinates))
    return settings.generator(space.size, options.seed + 2**20), options.noise_size or settings.noise_size
