"""Tools for TensorFlow and Keras that know nothing of MSMs: tracing, noise, replicas, gradient steps."""

from .correlations import squared_correlations, weighted_products
from .fused_dense import can_fuse, dense_elu
from .gradient_step import FusedAdam, Loss, Objective, gradient_step, penalised, step_key
from .noise import DETAIL, JUMP, LANDING, START, Noise, choose
from .parallel import in_batches, in_pieces, in_threads, share_cores
from .precision import in_float32, output_of, switch_off_tf32
from .replicas import global_mean, product, replica_id, shares, sum_replicas
from .retries import redraw_faulty
from .serialising import blank_twin, copy_layer, copy_weights, deserialised, digest_of, register, register_as
from .tracing import TracedFunction, on_arrays

__all__ = [
    "DETAIL",
    "JUMP",
    "LANDING",
    "START",
    "FusedAdam",
    "Loss",
    "Noise",
    "Objective",
    "TracedFunction",
    "blank_twin",
    "can_fuse",
    "choose",
    "copy_layer",
    "copy_weights",
    "dense_elu",
    "deserialised",
    "digest_of",
    "global_mean",
    "gradient_step",
    "in_batches",
    "in_float32",
    "in_pieces",
    "in_threads",
    "on_arrays",
    "output_of",
    "penalised",
    "product",
    "redraw_faulty",
    "register",
    "register_as",
    "replica_id",
    "share_cores",
    "shares",
    "squared_correlations",
    "step_key",
    "sum_replicas",
    "switch_off_tf32",
    "weighted_products",
]
