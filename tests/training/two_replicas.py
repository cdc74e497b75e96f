"""Run by test_distribute: two replicas on two logical CPUs against one."""

import keras
import numpy as np
import tensorflow as tf

import tf_deepgenmsm as dg

from ..systems import K, emit, in_true_order

cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
mirrored = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
frames = emit(K, 30_000, seed=0)


def gradient(strategy, loss):
    """One step of plain descent at rate 1 changes the weights by minus the gradient."""
    with strategy.scope():
        model = dg.DeepResampleMSM(3, lag=1)
        model.adapt(frames)
        model.compile(keras.optimizers.SGD(1.0), loss=loss)
    before = [weight.numpy() for weight in model.trainable_weights]
    model.fit(dg.lagged_dataset(frames[:129], 1, shuffle=False), verbose=0)
    return np.concatenate([(a - b.numpy()).ravel() for a, b in zip(before, model.trainable_weights)])


for loss in ("ml", "vamp-e", "vamp-2"):
    one, two = gradient(tf.distribute.get_strategy(), loss), gradient(mirrored, loss)
    assert np.abs(one).max() > 1e-3
    np.testing.assert_allclose(two, one, atol=2e-3 * np.abs(one).max())

model = dg.fit(frames, lag=1, n_states=3, effort=0.25, strategy=mirrored, progress=False)
np.testing.assert_allclose(in_true_order(model, model.rewire(8192)), K, atol=0.03)
print("agreed")
