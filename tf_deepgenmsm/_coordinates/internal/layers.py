"""Cartesian and internal coordinates, as a pair of Keras layers."""

from typing import TYPE_CHECKING, Any

import tensorflow as tf

from ..._chemistry import spanning_tree
from ..._common.json_data import Json
from ..._common.tensorflow_tools import register
from ..base import FixedLayer
from ..geometry import to_points
from .bond_tree import BondTree

if TYPE_CHECKING:
    import mdtraj


class _TreeLayer(FixedLayer):
    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.tree = BondTree(settings)


@register
class ToInternal(_TreeLayer):
    """Frames [B, atoms, 3] in nm -> [B, nodes, 3]: a bond (nm), an angle and a torsion (radians).

    There is a node for each atom, and two more for each bond that closes a ring.
    """

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        return to_points(self.tree.measure(to_points(tf.cast(frames, tf.float32))))


@register
class ToCartesian(_TreeLayer):
    """The inverse of `ToInternal`, up to where the molecule is and how it is turned."""

    def call(self, internal: tf.Tensor) -> tf.Tensor:
        return to_points(self.tree.points(to_points(tf.cast(internal, tf.float32))))


def internal_layers(topology: "mdtraj.Topology") -> tuple[ToInternal, ToCartesian]:
    """Both directions for one covalent molecule, derived from its bonds."""
    tree = spanning_tree(topology)
    return ToInternal(tree), ToCartesian(tree)
