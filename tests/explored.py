"""A walk on a line with a high barrier, whose kinetics are known exactly, as an engine for `explore`."""

import numpy as np

SITES = np.linspace(-1.5, 1.5, 31)
ENERGY = 8 * (SITES**2 - 1) ** 2 + 1.2 * SITES  # in kT
START = np.array([-1.0], np.float32)


def _matrix():
    """Of one Metropolis step."""
    up, down = (np.minimum(1, np.exp(sign * np.diff(ENERGY))) / 2 for sign in (-1, 1))
    step = np.diag(up, 1) + np.diag(down, -1)
    return step + np.diag(1 - step.sum(1))


P = _matrix()
TIMESCALE = -1 / np.log(np.sort(np.linalg.eigvals(P).real)[-2])
RARE_SHARE = np.exp(-ENERGY)[SITES > 0].sum() / np.exp(-ENERGY).sum()
_CDF = P.cumsum(1)


def walk(start, n_frames, seed):
    """Each frame lies a little off its site, so that no two are the same."""
    rng, site, sites = np.random.default_rng(seed), np.abs(SITES - start[0]).argmin(), []
    for u in rng.uniform(size=n_frames):
        site = min(_CDF[site].searchsorted(u), len(SITES) - 1)
        sites.append(site)
    return (SITES[sites] + rng.uniform(-0.01, 0.01, n_frames))[:, None].astype(np.float32)


def from_every_site(runs, length, seed):
    """Runs that start evenly over the line, as far from equilibrium as restarts are."""
    starts = np.resize(SITES[2:-2], runs)[:, None].astype(np.float32)
    return [np.vstack([start, walk(start, length, [seed, k])]) for k, start in enumerate(starts)]
