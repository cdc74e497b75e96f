import os
import shutil
import warnings

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")  # the tests run in two processes
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from filelock import FileLock

import tf_deepgenmsm as dg
from tf_deepgenmsm._common.backend import without_collecting

from . import systems

with without_collecting():
    import tensorflow  # noqa: F401


def fit(data, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "State ", dg.DeepGenMSMWarning)
        return dg.fit(data, progress=False, **options)


@pytest.fixture(scope="session")
def chain():
    return systems.emit(systems.K, 60_000, seed=0)


@pytest.fixture(scope="session")
def shared_fit(chain, tmp_path_factory):
    """Fits the chain, unless another process of this run has done so or is doing so."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def fitted(name, **options):
        with FileLock(folder / f"{name}.lock"):
            if (path := folder / f"{name}.keras").exists():
                return dg.load_model(path)
            model = fit(chain, lag=1, n_states=3, **options)
            model.save(path)
            return model

    return fitted


@pytest.fixture(scope="session")
def resampler(shared_fit):
    return shared_fit("resampler", method="ml")


@pytest.fixture(scope="session")
def generator(shared_fit):
    return shared_fit("generator", dt="2ps", effort=0.5)


@pytest.fixture(scope="session")
def joint(shared_fit):
    return shared_fit("joint", method="ed", effort=0.4)


@pytest.fixture(scope="session", params=["resampler", "generator", "joint"])
def any_model(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def alanine():
    return dg.read_trajectories(systems.ALANINE, top=systems.ALANINE.with_suffix(".pdb"))


@pytest.fixture(scope="session")
def ready_alanine():
    return dg.load_model(systems.ROOT / "saved_models" / "alanine.keras")


@pytest.fixture(scope="session")
def chignolin():
    return dg.read_trajectories(systems.CHIGNOLIN, top=systems.CHIGNOLIN.with_suffix(".pdb"))


@pytest.fixture(scope="session")
def ready_chignolin():
    return dg.load_model(systems.ROOT / "saved_models" / "chignolin.keras")


@pytest.fixture
def brief_calibration(monkeypatch):
    """For tests that assemble a molecule and don't judge its contacts: tuning those is most of such a fit."""
    monkeypatch.setattr("tf_deepgenmsm._coordinates.assembly.calibration._ROUNDS", [(0.25, 1.0)] * 2)


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Puts the files of one folder of `fixtures/programs` into an empty working directory."""
    monkeypatch.chdir(tmp_path)
    return lambda name: shutil.copytree(systems.FIXTURES / "programs" / name, tmp_path, dirs_exist_ok=True)
