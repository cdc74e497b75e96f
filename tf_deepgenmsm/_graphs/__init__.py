"""Tools for TensorFlow and Keras that know nothing of MSMs: tracing, noise, replicas, gradient steps."""

from .copying import blank_twin, copy_layer, copy_weights, digest_of
from .cores import share_cores
from .correlations import squared_correlations, weighted_products
from .dense import can_fuse, dense_elu
from .graph import Graph, on_arrays
from .noise import DETAIL, JUMP, LANDING, START, Noise, choose
from .pieces import in_batches, in_pieces, in_threads
from .precision import in_float32, output_of, switch_off_tf32
from .registering import register
from .replicas import global_mean, product, replica_id, shares, sum_replicas
from .retries import until_good
from .steps import FusedAdam, Loss, Objective, gradient_step, penalised, step_key

__all__ = [
    "DETAIL",
    "JUMP",
    "LANDING",
    "START",
    "FusedAdam",
    "Graph",
    "Loss",
    "Noise",
    "Objective",
    "blank_twin",
    "can_fuse",
    "choose",
    "copy_layer",
    "copy_weights",
    "dense_elu",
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
    "register",
    "replica_id",
    "share_cores",
    "shares",
    "squared_correlations",
    "step_key",
    "sum_replicas",
    "switch_off_tf32",
    "until_good",
    "weighted_products",
]
