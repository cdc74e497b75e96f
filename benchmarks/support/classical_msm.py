"""What a user would otherwise run: torsions, TICA, 300 k-means cells and a reversible MSM, in deeptime.

Usage: classical_msm.py LAG TOP FILE... It prints the three slowest timescales, in frames.
"""

import sys

import mdtraj
import numpy as np
from deeptime.decomposition import TICA
from deeptime.markov.msm import MaximumLikelihoodMSM
from sklearn.cluster import MiniBatchKMeans

KINDS = [mdtraj.compute_phi, mdtraj.compute_psi, mdtraj.compute_chi1, mdtraj.compute_chi2]


def torsions(run: mdtraj.Trajectory) -> np.ndarray:
    angles = np.hstack([kind(run, periodic=False)[1] for kind in KINDS])
    return np.hstack([np.cos(angles), np.sin(angles)])


def main(lag: int, top: str, files: list[str]) -> None:
    topology = mdtraj.load_topology(top)
    features = [torsions(mdtraj.load(name, top=topology)) for name in files]
    tica = TICA(lag, dim=8).fit_fetch(features)
    slow = [tica.transform(run) for run in features]
    cells = MiniBatchKMeans(300, n_init=1, random_state=0).fit(np.concatenate(slow))
    msm = MaximumLikelihoodMSM(lagtime=lag).fit_fetch([cells.predict(run) for run in slow])
    print(*msm.timescales(3))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
