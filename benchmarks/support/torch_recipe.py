"""The paper's likelihood training for Prinz in PyTorch, written from its supplement, as a peer."""

import copy
from collections.abc import Callable

import numpy as np
import torch

from support import prinz_scores as scores
from tf_deepgenmsm import Kinetics


def network() -> torch.nn.Module:
    layers: list[torch.nn.Module] = []
    for inputs in (1, 64, 64, 64):
        layers += [torch.nn.Linear(inputs, 64), torch.nn.BatchNorm1d(64), torch.nn.ReLU()]
    return torch.nn.Sequential(*layers, torch.nn.Linear(64, 4))


def fit(
    training: np.ndarray,
    validation: np.ndarray,
    lag: int,
    most_epochs: int,
    before_epoch: Callable[[int], None],
) -> scores.Densities:
    """Adam at 1e-3 on batches of 100, until five epochs bring no better validation score."""
    torch.manual_seed(0)
    both = torch.nn.ModuleList([chi := network(), gamma := network()])
    optimizer = torch.optim.Adam(both.parameters(), 1e-3)
    data, held_out = torch.from_numpy(training), torch.from_numpy(validation)

    def loss(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        return -torch.log((chi(x).softmax(1) * gamma(y).softmax(0) * len(y)).sum(1)).mean()

    best, best_epoch, weights = np.inf, 0, both.state_dict()
    for epoch in range(most_epochs):
        before_epoch(epoch)
        both.train()
        for rows in torch.randperm(len(data) - lag).split(100)[:-1]:
            optimizer.zero_grad()
            loss(data[rows], data[rows + lag]).backward()
            optimizer.step()
        both.eval()
        with torch.no_grad():
            score = float(loss(held_out[:-lag], held_out[lag:]))
        if score < best:
            best, best_epoch, weights = score, epoch, copy.deepcopy(both.state_dict())
        elif epoch - best_epoch >= 5:
            break
    both.load_state_dict(weights)
    with torch.no_grad():
        q = gamma(data[lag:]).double().softmax(0).numpy()
        K = q.T @ chi(data[lag:]).double().softmax(1).numpy()
        on_grid = chi(torch.tensor(scores.GRID[:, None], dtype=torch.float32)).softmax(1).numpy()
    return scores.of_landings(training[lag:], q, on_grid, Kinetics(K, lag))
