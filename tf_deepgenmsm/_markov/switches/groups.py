"""Which coordinates switch together, and the states of such a group.

It goes by when they jump, since being alike may be mere coupling.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm, poisson
from scipy.stats import t as student

from ..differences import LEVEL
from ..discrete_trajectory import DiscreteTrajectory
from .wells import Wells

_SHARED = 0.5  # the least correlation of two switches' steps: about the share of their jumps that coincide
_AT_ONCE = 0.1  # of either one's timescale, and of a run
_OFFSETS = 3  # of the grid of time, so that its edges part no two jumps for good
_ALIKE = 0.8  # the least correlation of two signals, without their noise. A coupling of 4 kT gives less
_FOLLOWS = 1e-5  # the level of the test for one coordinate, of which a table may have a thousand
_MOST_STATES = 4  # unless the slowest switch has more wells
_MOST_SPLITTING = 12  # switches
_FLEETING = 0.05  # of the slowest timescale
_BLURRED = 3  # windows, for which two noisy views of one jump may disagree


def coincident(switches: Sequence[Wells]) -> np.ndarray:
    """Return the pairs [n, 2] that share half the jumps of some well, and more than chance would give."""
    owner = np.repeat(np.arange(len(switches)), [each.stays.n_states for each in switches])
    edges = switches[0].stays.edges
    steps = sparse.vstack([_steps(each.stays) for each in switches], "coo")
    timescale = np.minimum(np.concatenate([each.stays.timescales for each in switches]), np.diff(edges).max())
    blur = 3 * (np.array([each.window for each in switches])[owner] - 1)
    either = np.array([np.minimum.outer(timescale, timescale), np.maximum.outer(timescale, timescale)])
    least = np.maximum(_AT_ONCE * either, np.maximum.outer(blur, blur))
    widths = 2 ** np.ceil(np.log2(np.maximum(least, 1))).astype(int)
    pairs = []
    for width in np.unique(widths).tolist():
        products = np.mean([_products(steps, width, k * width // _OFFSETS) for k in range(_OFFSETS)], 0)
        jumps = np.sqrt(np.outer(*2 * [products.diagonal()]))
        is_tested = (widths == width).any(0) & (owner[:, None] < owner)
        a, b = np.nonzero(is_tested & (np.abs(products) >= _SHARED * jumps))
        by_chance = jumps[a, b] ** 2 * width / edges[-1] / 2  # in one direction
        p_values = poisson.sf(np.rint(np.abs(products[a, b])) - 1, by_chance)
        pairs.append(owner[np.stack([a, b], 1)[p_values < LEVEL / len(owner) ** 2]])
    return np.unique(np.concatenate(pairs), axis=0)


def _steps(stays: DiscreteTrajectory) -> sparse.coo_array:
    """Return [states, frames], with 1 where a state is entered and -1 where it is left."""
    arrivals = stays.arrivals
    states = np.append(stays.state[arrivals], stays.state[arrivals - 1])
    places = states, np.tile(stays.start[arrivals], 2)
    signs = np.repeat([1.0, -1.0], len(arrivals))
    return sparse.coo_array((signs, places), (stays.n_states, stays.edges[-1]))


def _products(steps: sparse.coo_array, width: int, offset: int) -> np.ndarray:
    """Return those of the net steps in stretches of `width` frames."""
    net = sparse.csr_array((steps.data, (steps.row, (steps.col + offset) // width)), steps.shape)
    return (net @ net.T).toarray()


def followed_by(values: np.ndarray, switches: Sequence[Wells]) -> int | None:
    """Return the switch with whose commonest jump a coordinate's mean shifts, by Student's test, if any.

    That finds a coordinate whose noise hides its own wells.
    """
    sums, p_values = np.append(0, np.cumsum(values, dtype=np.float64)), []
    for stays in (each.stays for each in switches):
        means = (sums[stays.start + stays.length] - sums[stays.start]) / stays.length
        source, target = np.unravel_index(stays.jumps.argmax(), stays.jumps.shape)
        arrivals = stays.arrivals
        arrivals = arrivals[(stays.state[arrivals - 1] == source) & (stays.state[arrivals] == target)]
        shifts = means[arrivals] - means[arrivals - 1]
        score = abs(shifts.mean()) / (shifts.std(ddof=1) / np.sqrt(len(shifts)) + 1e-9)
        p_values.append(2 * student.sf(score, len(shifts) - 1))
    return int(np.argmin(p_values)) if min(p_values) < _FOLLOWS / len(switches) else None


def shared_signals(now: np.ndarray, then: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows that hold one signal, the clearest first, and the weights that best give it in that one.

    `now` and `then` [coordinates, n] are centred, and so far apart that the noise has forgotten.
    """
    n = max(now.shape[1], 1)
    covariance = (now @ then.T + then @ now.T) / (2 * n)
    signal, total = covariance.diagonal(), (now**2).sum(1) / n
    rows = np.flatnonzero(signal > norm.isf(_FOLLOWS) / np.sqrt(n) * total)
    rows = rows[np.argsort(-signal[rows] / total[rows])]
    sizes = np.sqrt(np.outer(signal[rows], signal[rows]))
    is_alike = np.abs(covariance[np.ix_(rows, rows)]) >= _ALIKE * sizes
    count, labels = connected_components(is_alike, directed=False)
    for own in (rows[labels == k] for k in range(count)):
        loadings = covariance[own[0], own] / signal[own[0]]
        weights = loadings / np.maximum(total[own] - signal[own], 1e-6)
        if len(own) > 1:
            yield own, weights / (weights @ loadings)


def refined(switches: Sequence[Wells]) -> tuple[DiscreteTrajectory, list[int]]:
    """Return the states, commonest first, and the switches that tell them. Those come slowest first.

    The states are the slowest switch's wells, split by those of others. Each split adds the slowest state.
    """
    stays, used = switches[0].stays, {0}
    while stays.n_states < _MOST_STATES and (splits := list(_splits(stays, switches))):
        _, k, stays = max(splits, key=lambda split: split[0])
        used.add(k)
    return stays.only(np.argsort(-stays.frames, kind="stable")), sorted(used)


def _splits(
    stays: DiscreteTrajectory, switches: Sequence[Wells]
) -> Iterator[tuple[float, int, DiscreteTrajectory]]:
    """Yield the timescale of the faster half, the switch, and the new stays.

    A split must leave every state with a rate, and lasting. So no chance combination gets a state.
    """
    m, path = stays.n_states, stays.path
    for k, other in enumerate(switches[1:_MOST_SPLITTING], 1):
        blur, wells = max(other.window, switches[0].window), other.stays.path
        shortest = max(_BLURRED * blur, _FLEETING * switches[0].stays.timescales.max())
        for state, well in np.ndindex(m, other.stays.n_states):
            split = DiscreteTrajectory.of(
                np.where((path == state) & (wells == well), m, path), stays.edges, m + 1
            )
            is_lasting = split.lifetimes[[state, m]].min() >= shortest
            if is_lasting and not split.without_short_excursions(blur).has_events:
                yield split.timescales[[state, m]].min(), k, split
