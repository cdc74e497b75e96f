"""Writing frames and structures. Every output appears whole or not at all."""

from .atomic import atomic_path, check_writable
from .write import check_output, write_frames, write_structure

__all__ = ["atomic_path", "check_output", "check_writable", "write_frames", "write_structure"]
