import shutil

import pytest

from ..systems import ROOT


@pytest.fixture
def source(tmp_path):
    """A copy of what an install needs, so that no build writes into the checkout."""
    copy = tmp_path / "source"
    shutil.copytree(
        ROOT / "tf_deepgenmsm", copy / "tf_deepgenmsm", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy
