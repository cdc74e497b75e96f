"""Numbered versions on disk, as TF Serving sees them."""

from pathlib import Path


def versions(base: Path) -> dict[int, Path]:
    return {
        int(child.name): child for child in base.iterdir() if child.name.isascii() and child.name.isdigit()
    }
