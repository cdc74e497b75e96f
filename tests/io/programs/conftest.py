import shutil

import pytest

from ...systems import FIXTURES


@pytest.fixture
def case(tmp_path):
    """Puts the files of one folder of `fixtures/programs` into the working directory."""
    return lambda name: shutil.copytree(FIXTURES / "programs" / name, tmp_path, dirs_exist_ok=True)
