"""Do a peptide's generated frames have the model's timescales, by a classical MSM of their torsions?

One trajectory visits a rare state too seldom to tell. So landings are drawn from every state, and give the
counts that an endless trajectory would have.
"""

from collections.abc import Callable
from typing import Any

import mdtraj
import numpy as np
from deeptime.decomposition import TICA
from sklearn.cluster import MiniBatchKMeans
from support import common, peptides

import tf_deepgenmsm as dg

CELLS = 300


def cells_of(data: Any, lag: int) -> Callable[[np.ndarray], np.ndarray]:
    """k-means on TICA of the backbone and side-chain torsions, with none of the package's code."""

    def features(frames: np.ndarray) -> np.ndarray:
        run = mdtraj.Trajectory(frames, data.topology)
        kinds = (mdtraj.compute_phi, mdtraj.compute_psi, mdtraj.compute_chi1, mdtraj.compute_chi2)
        angles = np.hstack([kind(run)[1] for kind in kinds])
        return np.hstack([np.cos(angles), np.sin(angles)])

    runs = [features(run) for run in data]
    tica = TICA(lagtime=lag, dim=8).fit_fetch(runs)
    kmeans = MiniBatchKMeans(CELLS, n_init=1, random_state=0).fit(tica.transform(np.concatenate(runs)))
    return lambda frames: kmeans.predict(tica.transform(features(frames)))


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--draws", type=int, default=20_000, help="from each state; common ones get more")
    args = parser.parse_args(argv)
    data, results = peptides.read(args), common.Results(args.output, "generated-kinetics")
    model = common.fit(data, lag=args.lag, n_states=args.states, effort=0.01 if args.quick else 1)
    sampler, cell, pi = dg.open_sampler(model), cells_of(data, args.lag), model.stationary_distribution
    landed = np.zeros((model.n_states, model.n_states, CELLS))  # P(state j and cell | from state i)
    for i, share in enumerate(pi):
        count = 500 if args.quick else int(args.draws * (1 + 4.5 * share))
        ((frames, states),) = sampler.stream(1, trajectories=count, state=i, seed=i)
        np.add.at(landed[i], (states[:, 0], cell(frames[:, 0])), 1 / count)
    counts = np.tensordot(pi, landed, 1).T @ landed.sum(1)
    counts = counts + counts.T
    seen = counts[counts.any(1)][:, counts.any(1)]
    judged = dg.Kinetics(seen / seen.sum(1, keepdims=True), model.kinetics.lag_time).timescales
    results.add("slowest two", model=model.timescales[:2], generated=judged[:2])


if __name__ == "__main__":
    main()
