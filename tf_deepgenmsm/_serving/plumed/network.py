"""A network of dense layers, as PLUMED's actions."""

from collections.abc import Iterable

import keras
import numpy as np

from ..._common.errors import InputError
from ...networks import ResidualBlock
from .actions import Actions, Affine

_ACTIVATIONS = {
    "elu": "max(#,0)+exp(min(#,0))-1",
    "relu": "max(#,0)",
    "tanh": "tanh(#)",
    "sigmoid": "1/(1+exp(-#))",
    "softplus": "max(#,0)+log(1+exp(-abs(#)))",
    "silu": "#/(1+exp(-#))",
}


def logits_of(network: keras.Model, features: Affine, actions: Actions) -> Affine:
    """What goes into the softmax, be that the network's own or not."""
    if not isinstance(network, keras.Sequential):
        raise InputError("for PLUMED, χ must be a keras.Sequential of dense layers")
    return _through(network.layers, features, actions, is_last=True)


def _through(layers: Iterable[keras.Layer], x: Affine, actions: Actions, *, is_last: bool) -> Affine:
    layers = [layer for layer in layers if not isinstance(layer, keras.layers.Dropout)]
    for layer in layers:
        size = len(x.offset)
        if isinstance(layer, ResidualBlock):
            x = Affine.of(_as_vector(x, actions), size)
            both = [
                _as_vector(each, actions) for each in (x, _through(layer.branch, x, actions, is_last=False))
            ]
            x = Affine.of(actions.function("x+y", *both), size)
        elif isinstance(layer, keras.layers.BatchNormalization):
            x = x.standardised(
                layer.moving_mean.numpy(), np.sqrt(layer.moving_variance.numpy() + layer.epsilon)
            )
            x = x.mapped(
                np.diag(layer.gamma.numpy()) if layer.scale else np.eye(size),
                layer.beta.numpy() if layer.center else 0,
            )
        elif isinstance(layer, keras.layers.Dense | keras.layers.Activation):
            if isinstance(layer, keras.layers.Dense):
                x = x.mapped(
                    layer.kernel.numpy().T.astype(np.float64), layer.bias.numpy() if layer.use_bias else 0
                )
            x = _activated(x, layer.activation.__name__, actions, is_last=is_last and layer is layers[-1])
        elif not (isinstance(layer, keras.layers.Softmax) and is_last and layer is layers[-1]):
            raise InputError(f"PLUMED can't compute χ's layer {layer.name}, a {type(layer).__name__}")
    return x


def _activated(x: Affine, name: str, actions: Actions, *, is_last: bool) -> Affine:
    if name == "linear" or (is_last and name in ("softmax", "log_softmax")):
        return x
    if name not in _ACTIVATIONS:
        raise InputError(f"PLUMED can't compute χ's activation {name}; it knows {', '.join(_ACTIVATIONS)}")
    return Affine.of(actions.evaluated(x, _ACTIVATIONS[name]), len(x.offset))


def _as_vector(x: Affine, actions: Actions) -> str:
    (label, matrix), *others = x.terms.items()
    is_plain = not others and not x.offset.any() and np.array_equal(matrix, np.eye(len(matrix)))
    return label if is_plain else actions.evaluated(x)
