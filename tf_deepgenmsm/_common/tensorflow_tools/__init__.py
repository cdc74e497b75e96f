"""Tools for TensorFlow and Keras that know nothing of MSMs: tracing, noise, replicas, gradient steps."""

from .gradient_step import (
    FusedAdam,
    Loss,
    Objective,
    can_fuse,
    dense_elu,
    global_mean,
    gradient_step,
    penalised,
    product,
    replica_id,
    shares,
    squared_correlations,
    step_key,
    sum_replicas,
    weighted_products,
)
from .layers import (
    blank_twin,
    build_network,
    copy_layer,
    copy_weights,
    deserialised,
    deserialised_layers,
    digest_of,
    in_float32,
    output_of,
    register,
    register_as,
    serialised_layers,
    switch_off_tf32,
)
from .noise import DETAIL, JUMP, LANDING, MEMORY, START, Noise, choose, redraw_faulty, rounded_up
from .scans import linear_recurrence, walk
from .tracing import TracedFunction, in_batches, in_halves, in_pieces, in_threads, on_arrays, share_cores
