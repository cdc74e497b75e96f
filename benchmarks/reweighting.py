"""Populations from biased runs, over several seeds: from π, and again from generated frames.

For alanine dipeptide they are of the basin at 0 < φ < 2.2, with the generated molecules' quality. For a
table they are of each state. The fit is also timed beside one of the same frames without weights.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.constants import R
from support import common, peptides

import tf_deepgenmsm as dg

QUALITY = (
    "bond_shift",
    "bond_width_min",
    "bond_width_max",
    "angle_shift",
    "angle_width_min",
    "angle_width_max",
    "wrong_chirality",
    "clashes",
)


def basin(model: Any, data: Any, generated: np.ndarray, temperature: float) -> dict[str, float]:
    """A state belongs to it if most of its weight does."""
    states, weights = model.encode(data).argmax(1), model.frame_weights(data)
    inside = peptides.positive_phi(peptides.backbone(data.frames[:], data.topology))
    is_own = np.bincount(states, weights * (2 * inside - 1), model.n_states) > 0
    shares = {
        "from_pi": model.stationary_distribution[is_own].sum(),
        "generated": peptides.positive_phi(peptides.backbone(generated, data.topology)).mean(),
    }
    with np.errstate(divide="ignore"):
        return {
            f"kJ_{name}": R * temperature / 1000 * np.log(1 / share - 1) for name, share in shares.items()
        }


def states_of_table(model: Any, data: Any, generated: np.ndarray) -> dict[str, np.ndarray]:
    """In the order of a typical value of the first column."""
    typical = np.array([state.structures[0][0] for state in dg.analysis.explain(model, data).states])
    order, found = np.argsort(typical), dg.analysis.confidence_intervals(model).stationary_distribution
    drawn = np.bincount(model.encode(generated).argmax(1), minlength=model.n_states) / len(generated)
    figures = {
        "at": typical,
        "populations": found.estimate,
        "low": found.low,
        "high": found.high,
        "generated": drawn,
    }
    return {name: values[order] for name, values in figures.items()} | {
        "generated_above_0": np.mean(generated[:, 0] > 0)
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--top")
    parser.add_argument("--temperature", type=float)
    parser.add_argument("--bias", nargs="+")
    parser.add_argument("--windows")
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args(argv)
    results = common.Results(args.output, "reweighting")
    options = {name: getattr(args, name) for name in ("top", "temperature", "bias", "windows")}
    data, reading = common.timed(dg.read_trajectories, args.files or None, **options)
    effort, count = (0.05, 2000) if args.quick else (1.0, 100_000)
    for seed in range(1 if args.quick else args.seeds):
        model, seconds = common.timed(common.fit, data, seed=seed, effort=effort)
        generated = model.generate(count, seed=seed)
        figures: dict[str, Any] = {
            "states": model.n_states,
            "problems": len(model.info()["weights"]["problems"]),
        }
        if data.topology is None:
            figures |= states_of_table(model, data, generated)
        else:
            quality = dg.analysis.generator_quality(model, data, count=min(count, 20_000), seed=seed).figures
            figures |= basin(model, data, generated, args.temperature) | {
                name: quality[name][0] for name in QUALITY
            }
        results.add(f"seed {seed}", **figures)
    with warnings.catch_warnings(action="ignore"):
        plain = common.timed(common.fit, replace(data, weights=None), seed=seed, effort=effort)[1]
    results.add("seconds", reading_with_weights=reading, fit=seconds, fit_without_weights=plain)


if __name__ == "__main__":
    main()
