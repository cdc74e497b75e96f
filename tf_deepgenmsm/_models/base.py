"""What both models share: the memberships χ, the chain K between them, and sampling.

P(y | x) = Σᵢ χᵢ(x) qᵢ(y). The subclasses differ in how they draw from qᵢ.
"""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._data.pairs import Pairs
from .._data.read import read_trajectories
from .._data.store import FrameStore
from .._data.trajectories import Trajectories
from .._errors import InputError, require_integer, warn
from .._kinetics import Kinetics
from .._replicas import global_mean
from ..coordinates._choose import learn_features
from ..losses import vamp_2
from .graph import Graph
from .keras_loop import PairModel
from .noise import JUMP, Noise
from .record import FORMAT_VERSION, Record, check_format
from .sampler import Sampler, request_limit
from .signatures import Signatures


class _Graphs:
    """Traced functions, kept where Keras doesn't look for things to save."""

    def __init__(self, model: "DeepMSM") -> None:
        record = model._record
        frames = tf.TensorSpec([None, *record.spec.shape], record.dtype)
        features = tf.TensorSpec([None, model._featurizer.size])
        self.signatures = Signatures(model).functions()
        self.features = _traced(model._featurizer, frames)
        self.outputs = _traced(model._outputs, features)
        self.rewire: Graph | None = None


def _traced(function: Callable, spec: tf.TensorSpec) -> Callable[[np.ndarray], np.ndarray]:
    graph = Graph(lambda x: function(x), [spec])
    return lambda x: graph(tf.cast(x, spec.dtype)).numpy()


class KerasSampler(Sampler):
    def __init__(self, model: "DeepMSM") -> None:
        self._model = model

    def _describe(self) -> dict[str, Any]:
        return self._model._describe()

    def _call(self, signature: str, **inputs: Any) -> dict[str, np.ndarray]:
        return {k: v.numpy() for k, v in self._model._graphs.signatures[signature](**inputs).items()}


class DeepMSM(PairModel):
    """Calling the model gives the memberships χ [B, m] of frames."""

    _PARTS: tuple[str, ...] = ("chi", "_featurizer")  # the attributes that hold saved layers
    _record: Record  # these two exist once the model is adapted
    _featurizer: Any
    built: bool

    def __init__(self, n_states: int, lag: int, chi: keras.Model, features: str, seed: int, **kwargs: Any):
        require_integer("lag", lag, 1)
        super().__init__(seed, **kwargs)
        self.n_states, self.lag, self.chi, self.features = int(n_states), int(lag), chi, features
        self.reversible = False
        self._weighting: Any = None
        self._K = self._table("K", n_states, n_states)
        self._pi = self._table("pi", n_states)
        self._counts = self._table("counts", n_states)

    def _table(self, name: str, *shape: int, dtype: str = "float64") -> keras.Variable:
        return self.add_weight(shape, "zeros", dtype, trainable=False, autocast=False, name=name)

    def adapt(self, data: Any) -> None:
        """Learn the scaling, and a molecule's features, from what `read_trajectories` takes or returns.

        `fit` does this itself. But only a dataset straight from `lagged_dataset` tells it the topology,
        time step and periodic columns, so call this first if you build or transform your own.
        """
        if self.built:
            raise InputError("the model is adapted already; make a new one for other data")
        data = read_trajectories(data)
        self._featurizer = learn_features(data, self.features)
        dtype = getattr(self._featurizer, "frame_dtype", "float32")
        self._record = Record(data.spec, data.dt, data.time_unit, dtype)
        self._adapt_parts(data)
        self._assemble()
        probe = self.chi(self._featurizer(data.frames.sample(16))).numpy()
        self._record.softmax = bool(probe.min() >= 0 and np.allclose(probe.sum(1), 1, atol=1e-4))

    def _adapt_parts(self, data: Trajectories) -> None:
        raise NotImplementedError

    def _assemble(self) -> None:
        """Create the weights, once the record and the layers are known."""
        self._build_network("chi", self.chi, self._featurizer.size, self.n_states)
        self._graphs = _Graphs(self)
        self.built = True

    @staticmethod
    def _build_network(name: str, network: keras.Model, inputs: int, outputs: int) -> None:
        try:
            shape = tuple(network(tf.zeros([1, inputs])).shape[1:])
        except ValueError as error:
            raise InputError(f"{name} must take vectors of length {inputs}") from error
        if shape != (outputs,):
            raise InputError(f"{name} must return vectors of length {outputs}; it returns shape {shape}")

    def build(self, input_shape: Any = None) -> None:
        self._require_adapted()

    def _require_adapted(self) -> None:
        if not hasattr(self, "_record"):
            raise InputError("the model has seen no data yet; call fit or adapt first")

    def call(self, frames: tf.Tensor, training: bool = False) -> tf.Tensor:
        return tf.nn.softmax(self._logits(self._featurizer(tf.cast(frames, self._record.dtype)), training))

    def _logits(self, features: tf.Tensor, training: bool = False) -> tf.Tensor:
        output = self.chi(features, training=training)
        return tf.math.log(output + 1e-30) if self._record.softmax else output

    def _outputs(self, features: tf.Tensor) -> tf.Tensor:
        """What the estimates over all data need of each frame, [B, k, m]. χ comes first."""
        return tf.nn.softmax(self._logits(features))[:, None]

    def _features_of(self, frames: tf.Tensor) -> tf.Tensor:
        return self._featurizer(tf.cast(frames, self._record.dtype))

    def _map_outputs(self, frames: FrameStore) -> FrameStore:
        return frames.map(lambda f: self._graphs.outputs(self._graphs.features(f)), self._piece)

    @property
    def _piece(self) -> int:
        """Frames to work on at once."""
        return int(np.clip(2**22 // self._featurizer.size, 1, 4096))

    @property
    def _landing_piece(self) -> int:
        """Frames to draw at once. Redrawing the few that clash has a fixed cost for each piece."""
        return 4 * self._piece

    @staticmethod
    def _penalised(loss: tf.Tensor, *networks: keras.Model) -> tf.Tensor:
        """`loss` plus whatever regularisers the user's networks carry."""
        return tf.add_n([loss, *(penalty for network in networks for penalty in network.losses)])

    def _vamp_2_loss(self, x: Any, y: Any, weights: Any, *, training: bool, key: Any) -> tuple[Any, Any]:
        chi_x, chi_y = (tf.nn.softmax(self._logits(features, training)) for features in (x, y))
        loss = -vamp_2(chi_x, chi_y, weights)
        return self._penalised(loss, self.chi), loss

    def _guided_loss(self, x: Any, guide: Any, *, training: bool, key: Any) -> tuple[Any, Any]:
        """Cross-entropy of χ against given memberships."""
        loss = global_mean(tf.nn.softmax_cross_entropy_with_logits(guide, self._logits(x, training)))
        return loss, loss

    def _jumps(self, noise: Noise) -> tf.Tensor:
        """For each frame, the next state from every state: [rows, m]."""
        u = tf.tile(noise.uniform(JUMP)[None], [self.n_states, 1])
        return tf.transpose(tf.searchsorted(tf.cumsum(self._K.value[:, :-1], 1), u, side="right"))

    def _land(self, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
        """A frame for each jump from i to j."""
        raise NotImplementedError

    def _set_kinetics(self, K: np.ndarray, counts: np.ndarray) -> None:
        self._K.assign(K)
        self._counts.assign(counts)
        self._pi.assign(self.kinetics.stationary_distribution)

    @property
    def kinetics(self) -> Kinetics:
        """K with its equilibrium, eigenvalues, timescales and notes."""
        if not self._counts.numpy().any():
            raise InputError("the model has no kinetics yet; call fit or estimate first")
        record = self._record
        return Kinetics(self._K.numpy(), self.lag * record.dt, record.time_unit, self._counts.numpy())

    @property
    def transition_matrix(self) -> np.ndarray:
        return self.kinetics.transition_matrix

    @property
    def stationary_distribution(self) -> np.ndarray:
        return self.kinetics.stationary_distribution

    @property
    def timescales(self) -> np.ndarray:
        """Slowest first, in `kinetics.time_unit`."""
        return self.kinetics.timescales

    @property
    def topology(self) -> Any:
        """The `mdtraj.Topology` of the frames, or None for plain vectors."""
        self._require_adapted()
        return self._record.spec.topology

    @property
    def training_curves(self) -> dict[str, dict[str, list[float]]]:
        """For each stage of the one-call fit: lists of `step`, `loss` and, if validated, `val_loss`."""
        self._require_adapted()
        return self._record.history

    def _read(self, data: Any) -> Trajectories:
        self._require_adapted()
        data = read_trajectories(data, like=self._record.spec)
        dt, unit = self._record.dt, self._record.time_unit
        if data.time_unit == unit != "frames" and not np.isclose(data.dt, dt, rtol=1e-3):
            warn(f"{data.names[0]} has frames {data.dt:g} {unit} apart, and the model's data had {dt:g}")
        return data

    def frame_weights(self, data: Any) -> np.ndarray:
        """Equilibrium weights [N] of the frames in `data`, which should be the data it was fitted on.

        They sum to one. The first `lag` frames of a run end no pair, and get no weight.
        """
        return self.landing_weights(data) @ self.stationary_distribution

    def landing_weights(self, data: Any) -> np.ndarray:
        """[N, m]: column i is the landing density qᵢ, as weights on the frames in `data`."""
        data = self._read(data)
        pairs, outputs = Pairs.of(data, self.lag, quiet=True), self._map_outputs(data.frames)
        weights = np.zeros((len(data.frames), self.n_states))
        landed = pairs.first_frames(np.arange(len(pairs))) + pairs.shift
        weights[landed] = np.concatenate([self._landing_ratio(y) for _, y in pairs.chunks(outputs)])
        return weights / weights.sum(0)

    def _landing_ratio(self, outputs: np.ndarray) -> np.ndarray:
        """qᵢ / ρ up to a factor, from `_outputs`. Without γ, qᵢⱼ is taken to be all of state j."""
        if self._weighting is not None:
            return self._weighting.landing_ratio(outputs, self._K.numpy())
        return outputs[:, 0] @ (self._K.numpy() / (self._counts.numpy() + 1e-12)).T

    def _describe(self) -> dict[str, Any]:
        kinetics, record = self.kinetics, self._record
        return {
            "model": type(self).__name__,
            "method": record.method,
            "format_version": FORMAT_VERSION,
            "n_states": self.n_states,
            "lag": self.lag,
            "dt": record.dt,
            "lag_time": kinetics.lag_time,
            "time_unit": record.time_unit,
            "n_pairs": round(self._counts.numpy().sum()),
            "reversible": self.reversible,
            "frame_shape": list(record.spec.shape),
            "columns": record.spec.columns and list(record.spec.columns),
            "dtype": record.dtype,
            "max_frames": request_limit(record.spec.shape, self.n_states),
            "transition_matrix": kinetics.transition_matrix.tolist(),
            "stationary_distribution": kinetics.stationary_distribution.tolist(),
            "timescales": [float(t) if np.isfinite(t) else None for t in kinetics.timescales],
            "notes": kinetics.notes,
            "frame": record.spec.to_dict(),
        }

    def info(self) -> dict[str, Any]:
        """See `Sampler.info`."""
        return KerasSampler(self).info()

    def encode(self, data: Any, *, top: Any = None) -> np.ndarray:
        """See `Sampler.encode`."""
        return KerasSampler(self).encode(data, top=top)

    def generate(self, steps: int, **options: Any) -> np.ndarray:
        """See `Sampler.generate`."""
        return KerasSampler(self).generate(steps, **options)

    def sample_stationary(self, count: int, *, seed: int | None = None) -> np.ndarray:
        """See `Sampler.sample_stationary`."""
        return KerasSampler(self).sample_stationary(count, seed=seed)

    def sample_transitions(self, start: Any, count: int, *, seed: int | None = None) -> np.ndarray:
        """See `Sampler.sample_transitions`."""
        return KerasSampler(self).sample_transitions(start, count, seed=seed)

    def get_config(self) -> dict[str, Any]:
        parts = {name: part for name in self._PARTS if (part := getattr(self, name, None)) is not None}
        return {
            "format_version": FORMAT_VERSION,
            "arguments": {
                name: getattr(self, name) for name in ("n_states", "lag", "features", "seed", "name")
            },
            "parts": {name: keras.saving.serialize_keras_object(part) for name, part in parts.items()},
            "record": self._record.to_dict() if self.built else None,
            "settings": {"reversible": self.reversible},
        }

    def get_build_config(self) -> None:
        return None  # from_config builds

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "DeepMSM":
        check_format(config["format_version"], "the model")
        parts = {name: keras.saving.deserialize_keras_object(part) for name, part in config["parts"].items()}
        networks = {name: parts.pop(name) for name in list(parts) if not name.startswith("_")}
        model = cls(**config["arguments"], **networks)
        for name, value in (parts | config["settings"]).items():
            if name not in (*cls._PARTS, *model.get_config()["settings"]):
                raise InputError(f"the model has an unknown part, {name!r}")
            setattr(model, name, value)
        if config["record"]:
            model._record = Record.from_dict(config["record"])
            model._assemble()
        return model
