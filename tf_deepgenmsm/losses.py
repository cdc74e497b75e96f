"""The training objectives, as plain functions of tensors.

Axes: B pairs in a batch, m states, d coordinates. `chi_x` is χ(x) [B, m] and `log_gamma_y` is
log γ(y) [B, m], unnormalised. Inside `strategy.run`, averages span the batches of all replicas.
Optional `weights` [B] turn every average into a weighted one.
"""

from collections.abc import Callable

import tensorflow as tf

from ._common.tensorflow_tools import product, shares, squared_correlations, sum_replicas, weighted_products

__all__ = [
    "all_pairs_energy_distance",
    "energy_distance",
    "log_likelihood",
    "metastability",
    "score_function_surrogate",
    "slow_likelihood",
    "vamp_2",
    "vamp_e",
]


_RAREST = 0.02  # of an even share; states with less of the data have less and less say


def _normalised(log_gamma_y: tf.Tensor, w: tf.Tensor) -> tf.Tensor:
    """γ / γ̄. All replicas take off the same constant first, so that exp can't overflow."""
    peak = tf.stop_gradient(tf.reduce_max(log_gamma_y, 0))
    gamma = tf.exp(log_gamma_y - sum_replicas(peak) / sum_replicas(tf.ones([], peak.dtype)))
    return gamma / product(w, gamma)


def log_likelihood(chi_x: tf.Tensor, log_gamma_y: tf.Tensor, weights: tf.Tensor | None = None) -> tf.Tensor:
    """The mean of log Σᵢ χᵢ(x) γᵢ(y) / γ̄ᵢ. Higher is better; a model without memory scores 0."""
    w = shares(chi_x, weights)
    density = tf.reduce_sum(chi_x * _normalised(log_gamma_y, w), 1, keepdims=True)
    return tf.reshape(product(w, tf.math.log(density + 1e-20)), [])


def slow_likelihood(
    chi_x: tf.Tensor,
    chi_y: tf.Tensor,
    log_gamma_y: tf.Tensor,
    steps: tf.Tensor,
    horizon: int,
    weights: tf.Tensor | None = None,
    states: tf.Tensor | None = None,
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean of log χ(x) Kⁿ⁻¹ γ(y) / γ̄ over pairs that lie n lags apart, with K rewired from the batch.

    At one lag, every return across a barrier counts as two jumps; over many, only those that last do. And the
    plain mean hardly feels a rare state. So this returns two: the mean in which every starting state has the
    same say, which is the one to maximise, and the plain one.

    Args:
        steps: n [B]. Each is a power of two, at most `horizon`.
        states: the state [B] in which each pair starts; by default its likeliest. A fixed guess is better,
            because it pulls χ back to a state that it has let go.
    """
    w, m = shares(chi_x, weights), chi_x.shape[1]
    gamma = _normalised(log_gamma_y, w)
    K = product(w * gamma, chi_y)
    power, before_landing = K, chi_x
    for level in range(1, horizon.bit_length()):
        power = power @ power @ K if level > 1 else K
        at_level = tf.equal(tf.cast(steps[:, None], tf.int32), 2**level)
        before_landing = tf.where(at_level, chi_x @ power, before_landing)
    score = tf.math.log(tf.reduce_sum(before_landing * gamma, 1, keepdims=True) + 1e-20)
    start = tf.one_hot(tf.argmax(chi_x, 1) if states is None else tf.cast(states, tf.int32), m, dtype=w.dtype)
    say = tf.reduce_sum(start / (product(w, start) + _RAREST / m), 1, keepdims=True)
    even = shares(chi_x, w * say)
    return tf.reshape(product(even, score), []), tf.reshape(product(w, score), [])


def metastability(chi_x: tf.Tensor, chi_y: tf.Tensor, weights: tf.Tensor | None = None) -> tf.Tensor:
    """Σᵢ E[χᵢ(x) χᵢ(y)] / E[χᵢ]: the odds of staying, summed over the states. It favours a crisp χ."""
    w = shares(chi_x, weights)
    return tf.reduce_sum(product(w, chi_x * chi_y) / (product(w, chi_x + chi_y) / 2 + 1e-4))


def vamp_e(chi_x: tf.Tensor, log_gamma_y: tf.Tensor, weights: tf.Tensor | None = None) -> tf.Tensor:
    """tr(2 C₀₁ Γ̄⁻¹ − C₀₀ Γ̄⁻¹ C₁₁ Γ̄⁻¹). Higher is better; a model without memory scores 1."""
    w = shares(chi_x, weights)
    gamma = _normalised(log_gamma_y, w)
    C00, C01, C11 = product(w * chi_x, chi_x), product(w * chi_x, gamma), product(w * gamma, gamma)
    return 2 * tf.linalg.trace(C01) - tf.reduce_sum(C00 * C11)


def vamp_2(
    chi_x: tf.Tensor, chi_y: tf.Tensor, weights: tf.Tensor | None = None, epsilon: float = 1e-6
) -> tf.Tensor:
    """The VAMPnet score 1 + ‖C₀₀^-½ C₀₁ C₁₁^-½‖², of mean-free covariances. Higher is better.

    Memberships sum to one, so the covariances are always singular. `epsilon` is added to their
    diagonals. They are summed and solved in float64, with no eigenvectors to give infinite gradients.
    """
    products = weighted_products(tf.transpose(chi_x), tf.transpose(chi_y), weights)
    return tf.cast(1 + squared_correlations(products, epsilon), chi_x.dtype)


def _norm(v: tf.Tensor) -> tf.Tensor:
    """A Euclidean norm whose gradient at zero is zero, not NaN."""
    return tf.sqrt(tf.reduce_sum(tf.square(v), -1) + 1e-12)


def energy_distance(generated: tf.Tensor, other: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
    """The paper's dₜ [...], from two independent draws [..., d] and the real frame. Lower is better."""
    return _norm(generated - y) + _norm(other - y) - _norm(generated - other)


def score_function_surrogate(logits: tf.Tensor, states: tf.Tensor, d: tf.Tensor) -> tf.Tensor:
    """A term [B] whose gradient in `logits` is the REINFORCE estimate of the gradient of E[dₜ].

    Args:
        logits: χ(x) before the softmax, [B, m].
        states: S independent draws of the two states (I, I′) from χ(x), [S, 2, B].
        d: dₜ for each draw, [S, B]. With S > 1, each draw's baseline is the mean of the others,
            which lowers the variance and adds no bias.
    """
    from tensorflow_probability import distributions  # takes seconds, and only this needs it

    S = d.shape[0]
    baseline = (tf.reduce_sum(d, 0) - d) / (S - 1) if S > 1 else 0.0
    log_prob = tf.reduce_sum(distributions.Categorical(logits=logits).log_prob(states), 1)
    return tf.reduce_mean(tf.stop_gradient(d - baseline) * log_prob, 0)


def all_pairs_energy_distance(generated: tf.Tensor, real: tf.Tensor) -> tf.Tensor:
    """2 E‖ŷ − y‖ − E‖ŷ − ŷ′‖ for each of P groups, from all pairs of samples. Lower is better.

    `generated` is [P, n, d] and `real` is [P, n′, d]. Like dₜ, this is an unbiased estimate of the
    energy distance plus a constant, but n samples give n² terms.
    """
    # Distances come from differences of products. In float64 no GPU rounds those, as TF32 does in float32.
    dtype, generated, real = generated.dtype, tf.cast(generated, tf.float64), tf.cast(real, tf.float64)
    n, n_real = (tf.cast(tf.shape(samples)[1], tf.float64) for samples in (generated, real))
    centre = tf.stop_gradient(tf.reduce_mean(real, 1, keepdims=True))
    generated, real = generated - centre, real - centre
    across = _sum_of_distances(generated, real) / (n * n_real)
    within = (_sum_of_distances(generated, generated) - n * _SOFTENING**0.5) / (n * (n - 1))
    return tf.cast(2 * across - within, dtype)


_SOFTENING = 1e-5  # added to squared distances, so that the gradient at zero is finite


@tf.custom_gradient
def _sum_of_distances(a: tf.Tensor, b: tf.Tensor) -> tuple[tf.Tensor, Callable]:
    """Σ ‖a − b‖ over all pairs, by matrix products both ways: no [P, n, n, d] tensor is made."""
    a2, b2 = (tf.reduce_sum(v * v, -1, keepdims=True) for v in (a, b))
    a1, b1 = tf.ones_like(a2), tf.ones_like(b2)
    squares = tf.matmul(
        tf.concat([-2 * a, a2 + _SOFTENING, a1], -1), tf.concat([b, b1, b2], -1), transpose_b=True
    )
    squares = tf.maximum(squares, _SOFTENING)
    inverse = tf.math.rsqrt(squares)

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        to_b = tf.matmul(inverse, tf.concat([b, b1], -1))
        to_a = tf.matmul(inverse, tf.concat([a, a1], -1), transpose_a=True)
        scale = upstream[:, None, None]
        return scale * (a * to_b[..., -1:] - to_b[..., :-1]), scale * (b * to_a[..., -1:] - to_a[..., :-1])

    return tf.reduce_sum(squares * inverse, [1, 2]), gradient
