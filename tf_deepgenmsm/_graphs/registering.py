"""Names under which Keras finds our classes in a file."""

import keras

register = keras.saving.register_keras_serializable("tf_deepgenmsm")
