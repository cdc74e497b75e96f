"""What Keras's trainer promises for any model: its inputs, callbacks, optimizers and precision."""

import itertools
import os

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

import tf_deepgenmsm as dg
from tf_deepgenmsm._graphs import copy_layer

from ..systems import MEANS, python

N = 3000


@pytest.fixture(scope="module")
def pairs(chain):
    return chain[:N], chain[1 : N + 1]


@pytest.fixture(scope="module")
def mixed(pairs):
    order = np.random.default_rng(0).permutation(N)
    return pairs[0][order], pairs[1][order]


def small(optimizer=None, loss="ml", **options):
    """With networks that are quick to trace, and take no first guess."""
    chi, gamma = (dg.networks.resnet(3, width=8, blocks=0, seed=seed) for seed in (0, 1))
    model = dg.DeepResampleMSM(3, lag=1, chi=chi, gamma=gamma)
    model.compile(optimizer or keras.optimizers.Adam(0.03), loss, **options)
    return model


def exact_K(model, pairs):
    """From the networks alone, in NumPy."""
    features = model.core.states.features_of(pairs[1])
    q = np.exp(np.asarray(model.gamma(features), np.float64))
    return (q / q.sum(0)).T @ model.predict_on_batch(pairs[1])


def assert_current(model, pairs):
    assert_allclose(model.transition_matrix, exact_K(model, pairs), atol=1e-5)
    assert model.info()["n_pairs"] == N


@pytest.mark.parametrize("loss", ["ml", "vamp-e", "vamp-2", "ml-slow", "ed", "all-pairs"])
def test_evaluation_depends_on_neither_order_nor_batches(loss, resampler, generator, joint, pairs, mixed):
    model = {"ed": joint, "all-pairs": generator}.get(loss, resampler).copied()
    model.compile(loss="ed" if loss == "all-pairs" else loss)
    if loss == "ml-slow":
        pairs, mixed = (((x, np.ones(N, int)), y) for x, y in (pairs, mixed))
    in_order = model.evaluate(*pairs, batch_size=100, verbose=0)
    batches = tf.data.Dataset.from_tensor_slices(mixed).batch(700)
    assert model.evaluate(batches, verbose=0, return_dict=True) == {"loss": pytest.approx(in_order, abs=1e-6)}
    model.reset_metrics()
    assert model.test_on_batch(*mixed) == pytest.approx(
        in_order, abs=0.15 if loss in ("ed", "all-pairs") else 1e-4
    )


def test_the_validation_loss_of_arrays_is_the_likelihood(pairs):
    model = small()
    history = model.fit(*pairs, validation_data=pairs, batch_size=250, epochs=4, verbose=0).history
    gamma = np.exp(model.gamma(model.core.states.features_of(pairs[1])))
    exact = np.log((model.predict(pairs[0], verbose=0) * gamma / gamma.mean(0)).sum(1)).mean()
    assert history["val_loss"][-1] == pytest.approx(-exact, abs=1e-5) and exact > 0.5


def test_averaged_weights_and_checkpoints_in_mid_epoch_have_their_own_K(pairs, tmp_path):
    model = small(keras.optimizers.Adam(0.03, use_ema=True, ema_momentum=0.9))
    callbacks = [
        keras.callbacks.SwapEMAWeights(swap_on_epoch=True),
        keras.callbacks.ModelCheckpoint(tmp_path / "{epoch}-{batch}.keras", save_freq=8),
        keras.callbacks.ModelCheckpoint(tmp_path / "swapped.weights.h5", save_weights_only=True),
    ]
    history = model.fit(
        *pairs, validation_data=pairs, batch_size=500, epochs=2, callbacks=callbacks, verbose=0
    )
    assert_current(model, pairs)
    assert model.evaluate(*pairs, verbose=0) == pytest.approx(history.history["val_loss"][-1], abs=1e-6)
    saved = dg.load_model(tmp_path / "2-2.keras")
    assert_current(saved, pairs)
    saved.load_weights(tmp_path / "swapped.weights.h5")
    assert_current(saved, pairs)


def test_a_fit_that_trains_nothing_leaves_K_alone(resampler, pairs):
    model = resampler.copied()
    with pytest.raises(ValueError, match="compile"):
        model.fit(*pairs)
    model.compile()
    model.fit(*pairs, initial_epoch=3, epochs=3, verbose=0)
    assert_array_equal(model.transition_matrix, resampler.transition_matrix)
    history = model.fit(*pairs, validation_data=pairs, verbose=0).history  # the polish no longer holds
    assert history["val_loss"] == [pytest.approx(model.evaluate(*pairs, verbose=0), abs=1e-6)]


def test_an_interrupted_fit_leaves_no_stale_K(pairs):
    def interrupt(batch, logs):
        if batch == 1:
            raise KeyboardInterrupt

    model = small()
    with pytest.raises(KeyboardInterrupt):
        model.fit(*pairs, callbacks=keras.callbacks.LambdaCallback(on_train_batch_end=interrupt), verbose=0)
    assert_current(model, pairs)


@pytest.mark.parametrize(
    "optimizer, options",
    [
        (lambda: keras.optimizers.LossScaleOptimizer(keras.optimizers.SGD(0.5)), {}),
        (lambda: keras.optimizers.SGD(0.5, loss_scale_factor=1024), {}),
        (lambda: keras.optimizers.SGD(0.5), {"steps_per_execution": 2}),
        (lambda: keras.optimizers.SGD(0.5), {"run_eagerly": True}),
    ],
    ids=["scaling optimizer", "fixed scale", "steps per execution", "eager"],
)
def test_ways_to_take_the_same_steps(optimizer, options, mixed):
    model, by_hand = small(optimizer(), **options), small()
    model.fit(*mixed, batch_size=750, shuffle=False, verbose=0)
    by_hand.adapt(mixed[0])
    for x, y in zip(*(np.split(by_hand.core.states.features_of(frames), 4) for frames in mixed)):
        with tf.GradientTape() as tape:
            score = dg.losses.log_likelihood(tf.nn.softmax(by_hand.chi(x)), by_hand.gamma(y))
        for weight, slope in zip(by_hand.trainable_weights, tape.gradient(score, by_hand.trainable_weights)):
            weight.assign_add(0.5 * slope)
    for ours, theirs in zip(model.trainable_weights, by_hand.trainable_weights, strict=True):
        assert_allclose(ours.numpy(), theirs.numpy(), atol=1e-5)


@pytest.fixture(params=["mixed_float16", "mixed_bfloat16"])
def half_precision(request):
    keras.config.set_dtype_policy(request.param)
    yield
    keras.config.set_dtype_policy("float32")


@pytest.fixture(scope="module")
def file_and_frames(generator, tmp_path_factory):
    path = tmp_path_factory.mktemp("precision") / "model.keras"
    generator.save(path)
    return path, generator.generate(50, start=MEANS[0], seed=0), generator.encode(MEANS / 3)


def test_a_global_mixed_policy(file_and_frames, half_precision, pairs):
    path, frames, memberships = file_and_frames
    loaded = dg.load_model(path)
    assert_array_equal(loaded.generate(50, start=MEANS[0], seed=0), frames)
    assert_array_equal(loaded.encode(MEANS / 3), memberships)

    keras.utils.set_random_seed(0)
    chi = keras.Sequential(
        [keras.layers.Dense(8), dg.networks.ResidualBlock(1), keras.layers.Dense(3, "softmax")]
    )
    model = dg.DeepResampleMSM(3, lag=1, chi=chi, gamma=keras.Sequential([keras.layers.Dense(3)]))
    model.compile(keras.optimizers.Adam(0.03))
    assert model.fit(*pairs, batch_size=100, epochs=3, verbose=0).history["loss"][-1] < -0.4
    assert model.encode(MEANS).max() > 0.9 and "16" in copy_layer(chi).layers[1].branch[0].compute_dtype


class Batches(keras.utils.PyDataset):
    def __init__(self, x, y, **options):
        super().__init__(**options)
        self.x, self.y = x, y

    def __len__(self):
        return N // 500

    def __getitem__(self, k):
        return self.x[500 * k : 500 * k + 500], self.y[500 * k : 500 * k + 500]


def slices(pairs):
    return tf.data.Dataset.from_tensor_slices(pairs)


def generated(pairs):
    specs = (tf.TensorSpec([None, 2]),) * 2
    return tf.data.Dataset.from_generator(
        lambda: (Batches(*pairs)[k] for k in range(6)), output_signature=specs
    )


STREAMS = {
    "PyDataset": (lambda pairs: Batches(*pairs, workers=2), None),
    "generator": (lambda pairs: (Batches(*pairs)[k] for k in range(6)), None),
    "repeated": (lambda pairs: slices(pairs).batch(500).repeat(), 20),
    "repeated first": (lambda pairs: slices(pairs).repeat().shuffle(999).batch(64).prefetch(2), 4),
    "repeated thrice": (lambda pairs: slices(pairs).shuffle(N).batch(500).repeat(3), None),
    "unknown length": (generated, 6),
    "unknown length, repeated": (lambda pairs: generated(pairs).repeat(), 20),
}


@pytest.fixture(scope="module")
def reused(pairs):
    model = small()
    model.adapt(pairs[0])
    return model


@pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")
@pytest.mark.parametrize("kind", STREAMS)
def test_every_kind_of_stream_counts_each_pair_once(kind, mixed, reused):
    stream, steps = STREAMS[kind]
    logs = reused.fit(
        stream(mixed), steps_per_epoch=steps, validation_data=Batches(*mixed), verbose=0
    ).history
    assert_current(reused, mixed)
    assert logs["val_loss"] == [pytest.approx(reused.evaluate(*mixed, verbose=0), abs=1e-6)]


def test_a_repeated_lagged_dataset(chain, pairs, reused):
    reused.fit(dg.lagged_dataset(chain[: N + 1], 1).repeat(), steps_per_epoch=10, verbose=0)
    assert_current(reused, pairs)


def drawn(pairs):
    def draw(_):
        rows = tf.random.uniform([500], 0, N, tf.int32, seed=0)
        return tuple(tf.gather(frames, rows) for frames in pairs)

    return tf.data.Dataset.range(1).repeat().map(draw)


def cycled(pairs):
    return itertools.cycle(Batches(*pairs)[k] for k in range(6))


def skipped(pairs):
    return slices(pairs).batch(500).repeat().skip(4)


def evened(pairs):
    return slices(pairs).repeat().batch(1024, drop_remainder=True)


def endless_and_repeated(pairs):
    return tf.data.Dataset.from_generator(
        lambda: cycled(pairs), output_signature=generated(pairs).element_spec
    ).repeat()


def in_one_buffer(pairs):
    x, y = np.zeros((2, 500, 2), np.float32)
    for x[:], y[:] in cycled(pairs):
        yield x, y


@pytest.mark.parametrize("stream", [cycled, drawn, skipped, evened, endless_and_repeated, in_one_buffer])
def test_an_endless_stream_says_where_its_K_comes_from(stream, mixed, reused):
    with pytest.warns(dg.DeepGenMSMWarning, match="K comes from one epoch"):
        reused.fit(stream(mixed), steps_per_epoch=24, epochs=2, verbose=0)
    assert 0.95 * N < reused.info()["n_pairs"] <= N
    assert_allclose(reused.transition_matrix, exact_K(reused, mixed), atol=0.02)


def test_a_callback_list_sees_K_after_every_epoch(pairs, reused):
    seen = []
    look = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: seen.append(reused.get_weights()))
    callbacks = keras.callbacks.CallbackList([look], add_history=True, model=reused)
    history = reused.fit(*pairs, epochs=3, initial_epoch=1, callbacks=callbacks, verbose=0)
    assert history.epoch == [1, 2] and len(callbacks.callbacks) == 2
    reused.set_weights(seen[0])
    assert_current(reused, pairs)


def test_training_batch_by_batch(pairs, mixed):
    model = small()
    losses = [float(model.train_on_batch(*mixed)) for _ in range(40)]
    model.reset_metrics()
    assert model.test_on_batch(*pairs, return_dict=True)["loss"] < min(-0.5, losses[0] - 0.4)
    model.estimate([pairs])
    assert_current(model, pairs)
    model.train_on_batch(*mixed)
    with pytest.raises(dg.InputError, match="no kinetics yet; call fit or estimate"):
        model.generate(1)


def test_a_generator_goes_on_training_after_it_is_loaded(resampler, mixed, tmp_path):
    model = dg.DeepGenMSM.from_resample(resampler)
    model.compile("adam")
    model.train_on_batch(*mixed)
    model.save(tmp_path / "model.keras")
    loaded = dg.load_model(tmp_path / "model.keras")
    for each in (model, loaded):
        each.train_on_batch(*mixed)
    assert_allclose(loaded.generate(20, seed=0), model.generate(20, seed=0), atol=1e-6)
    assert_array_equal(loaded.transition_matrix, resampler.transition_matrix)


def test_tf32_is_switched_off(pairs):
    tf.config.experimental.enable_tensor_float_32_execution(True)
    small().adapt(pairs[0])
    assert not tf.config.experimental.tensor_float_32_execution_enabled()


def test_export_writes_our_saved_model(resampler, tmp_path):
    folder = tmp_path / "model"
    (folder / "assets").mkdir(parents=True)
    (folder / "saved_model.pb").write_text("an earlier export")
    (folder / "assets" / "logo.txt").write_text("the user's own")
    with pytest.raises(dg.InputError, match="holds other files"):
        resampler.export(folder)
    (folder / "assets" / "logo.txt").unlink()
    resampler.export(folder)
    assert_array_equal(dg.open_sampler(folder).generate(20, seed=0), resampler.generate(20, seed=0))
    loaded = tf.saved_model.load(folder)
    assert_allclose(loaded.serve(MEANS.astype("f4")), resampler.encode(MEANS), atol=1e-6)
    assert list(tmp_path.iterdir()) == [folder]
    with pytest.raises(dg.InputError, match="holds other files"):
        resampler.export(tmp_path)
    with pytest.raises(dg.InputError, match="only as tf_saved_model"):
        resampler.export(tmp_path / "m.onnx", format="onnx")


@pytest.mark.parametrize("backend", ["torch", "jax"])
@pytest.mark.parametrize("where", ["environment", "keras.json"])
def test_another_backend_is_refused_at_once(backend, where, tmp_path):
    (tmp_path / "keras.json").write_text(f'{{"backend": "{backend}"}}' if where == "keras.json" else "{}")
    env = {**os.environ, "KERAS_HOME": str(tmp_path), "KERAS_BACKEND": backend * (where == "environment")}
    done = python("-c", "import tf_deepgenmsm as dg; dg.InputError; dg.fit", check=False, env=env)
    assert f"is '{backend}'. Set KERAS_BACKEND=tensorflow" in done.stderr.splitlines()[-1]


def test_a_numpy_that_crashes_tensorflow_is_refused(monkeypatch):
    versions = {"numpy": "1.26.4", "tensorflow": "2.21.0"}
    monkeypatch.setattr("importlib.metadata.version", versions.get)
    assert callable(dg.fit)
    versions["tensorflow"] = "2.22.0"
    with pytest.raises(ImportError, match="crash with NumPy 1"):
        callable(dg.fit)


def test_bad_input_is_explained(pairs, reused):
    x, y = pairs
    for call, words in [
        (lambda: reused.fit(x, y[:-1]), "same number of frames"),
        (lambda: reused.fit(x, y, validation_data=(x, y, x[:, 0])), "weights can't be used"),
        (lambda: reused.evaluate(x, y, sample_weight=x[:, 0]), "weights can't be used"),
        (lambda: reused.train_on_batch(x), "give lagged pairs"),
        (lambda: reused.evaluate(slices(pairs).batch(9).repeat()), "never end; give"),
        (lambda: reused.fit(slices(pairs).batch(9).repeat()), "never end; give"),
    ]:
        with pytest.raises(dg.InputError, match=words):
            call()
