import numpy as np
import pytest
import tensorflow as tf

from tf_deepgenmsm._graphs import until_good


@pytest.mark.parametrize("count", [1, 37, 1000])
def test_each_row_keeps_its_first_good_try_or_else_its_last(count):
    good_from = np.random.default_rng(0).integers(7, size=count).astype(np.int32)

    def try_once(rows, attempt):
        return tf.stack([rows, tf.fill(tf.shape(rows), attempt)], 1), attempt < tf.gather(good_from, rows)

    run = tf.function(lambda n: until_good(try_once, n, 4, tf.TensorSpec([2], tf.int32)), autograph=False)
    assert run(tf.constant(count)).numpy().tolist() == [[k, min(n, 4)] for k, n in enumerate(good_from)]
