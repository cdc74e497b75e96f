"""deeptime's VAMPNet on a peptide's torsions, with batches gathered by hand, as a peer."""

import argparse
import glob
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import mdtraj
import numpy as np
import torch
from deeptime.decomposition.deep import VAMPNet


class Settings(NamedTuple):
    states: int
    width: int
    batch: int
    rate: float

    @classmethod
    def parse(cls, text: str) -> "Settings":
        *sizes, rate = text.split(",")
        return cls(*map(int, sizes), float(rate))


def torsions(path: str, topology: mdtraj.Topology) -> np.ndarray:
    run = mdtraj.load(path, top=topology)
    kinds = mdtraj.compute_phi, mdtraj.compute_psi, mdtraj.compute_chi1, mdtraj.compute_chi2
    angles = np.hstack([kind(run, periodic=False)[1] for kind in kinds])
    return np.hstack([np.cos(angles), np.sin(angles)])


def koopman_timescales(chi_x: np.ndarray, chi_y: np.ndarray, lag: int) -> np.ndarray:
    K = np.linalg.lstsq(chi_x.T @ chi_x, chi_x.T @ chi_y, rcond=1e-10)[0]
    return -lag / np.log(np.clip(np.sort(np.abs(np.linalg.eigvals(K)))[-2::-1], 1e-9, 1 - 1e-12))


def seconds_until(
    is_close: Callable[[np.ndarray], bool], args: argparse.Namespace, settings: Settings, seed: int
) -> float:
    """Reading and training count, and so does one estimate of the timescales. Infinite if it gives up."""
    torch.manual_seed(seed)
    start, topology = time.perf_counter(), mdtraj.load_topology(args.top)
    runs = [torsions(path, topology) for pattern in args.files for path in sorted(glob.glob(pattern))]
    x = torch.from_numpy(np.concatenate([run[: -args.lag] for run in runs]))
    y = torch.from_numpy(np.concatenate([run[args.lag :] for run in runs]))
    nn, width = torch.nn, settings.width
    hidden = [nn.Linear(x.shape[1], width), nn.ELU(), nn.Linear(width, width), nn.ELU()]
    lobe = nn.Sequential(
        nn.BatchNorm1d(x.shape[1]), *hidden, nn.Linear(width, settings.states), nn.Softmax(1)
    )
    net = VAMPNet(lobe, learning_rate=settings.rate)
    spent = time.perf_counter() - start
    while spent < args.patience:
        start = time.perf_counter()
        for rows in torch.randperm(len(x)).split(settings.batch)[:-1]:
            net.partial_fit([x[rows], y[rows]])
        trained = time.perf_counter()
        with torch.no_grad():
            chi_x, chi_y = (lobe.eval()(ends).double().numpy() for ends in (x, y))
        if is_close(koopman_timescales(chi_x, chi_y, args.lag)):
            return spent + time.perf_counter() - start
        spent += trained - start
    return math.inf
