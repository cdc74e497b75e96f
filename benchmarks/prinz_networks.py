"""The supplement's table: stationary KL of the paper's generator against depth, width and noise size.

χ is fitted once, with the defaults, and shared, so that only G differs between the rows.
"""

import keras
from support import common
from support import prinz_scores as scores

import tf_deepgenmsm as dg

SUBSET = [(2, 16, 1), (2, 128, 4), (4, 64, 4)]


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--all", action="store_true", help="all 48 rows, not a subset")
    parser.add_argument(
        "--epochs", type=int, default=200, help="the most; training stops early as in the paper"
    )
    args = parser.parse_args(argv)
    every = [(d, w, n) for d in (2, 4, 6, 8) for w in (16, 32, 64, 128) for n in (1, 2, 4)]
    x = dg.prinz.simulate(3000 if args.quick else 375_000)
    source = common.fit(x, lag=5, n_states=4, method="ml", effort=0.01 if args.quick else 1)
    training, validation = dg.lagged_dataset(x, 5, batch_size=100, validation_split=1 / 3)
    results = common.Results(args.output, "prinz-networks")
    for depth, width, noise in SUBSET[:1] if args.quick else every if args.all else SUBSET:
        generator = dg.networks.mlp(1, width=width, depth=depth, seed=0)
        model = dg.DeepGenMSM.from_resample(
            source, generator=generator, noise_size=noise, next_state_first=False
        )
        model.compile(keras.optimizers.Adam(1e-5), steps_per_execution=1 if args.quick else 50)
        history = model.fit(
            training,
            validation_data=validation.rebatch(5000),
            epochs=1 if args.quick else args.epochs,
            callbacks=[keras.callbacks.EarlyStopping(patience=5, restore_best_weights=True)],
            verbose=0,
        )
        found = scores.of_frames(model.generate(2000 if args.quick else 250_000, seed=0), 5)
        kl = dg.prinz.divergences(*found[:2], 5)[0]
        results.add(
            f"depth {depth}, width {width}, noise {noise}", stationary_kl=kl, epochs=len(history.epoch)
        )


if __name__ == "__main__":
    main()
