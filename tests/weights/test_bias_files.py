"""PLUMED's files beside a trajectory that is read as plain."""

import mdtraj
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._weights import bias_beside

BIASED = "#! FIELDS time phi opes.bias\n0 1.0 0\n1 1.1 -3.5\n"


@pytest.fixture
def run(alanine, tmp_path):
    mdtraj.Trajectory(alanine.frames[:3000], alanine.topology).save(tmp_path / "run.h5")
    return tmp_path / "run.h5"


@pytest.mark.parametrize(
    ("name", "text", "is_mentioned"),
    [
        ("COLVAR", BIASED, True),
        ("walker.colvar.1", BIASED, True),
        ("HILLS", "#! FIELDS time phi sigma_phi height biasf\n1 0.5 0.3 1.2 8\n2 0.6 0.3 1.1 8\n", True),
        ("COLVAR", "#! FIELDS time phi psi\n0 1 2\n1 1 2\n", False),
        ("COLVAR", "#! FIELDS time phi wall.bias\n0 1 0\n1 1 0\n", False),
        ("COLVAR", "", False),
        ("bias.png", "\x89PNG\0\0", False),
        ("unbiased.txt", BIASED, False),
    ],
)
def test_only_a_bias_that_acted_is_mentioned(run, name, text, is_mentioned):
    (run.parent / name).write_text(text, encoding="utf-8")
    assert [name in str(line) for line in bias_beside(dg.read_trajectories(run))] == [True] * is_mentioned


@pytest.mark.slow
def test_the_fit_warns_and_the_verdict_is_not_clean(run):
    (run.parent / "COLVAR").write_text(BIASED)
    with pytest.warns(dg.DeepGenMSMWarning, match="COLVAR shows a bias, and lies beside run.h5"):
        model = dg.fit(run, lag=5, n_states=2, method="ml", effort=0.1, progress=False)
    verdict = dg.report(model, run)
    assert [check.passed for check in verdict.checks if check.name == "bias"] == [None]
    assert "every check" not in verdict.headline


def test_a_bias_file_with_only_times_is_refused(run):
    (run.parent / "COLVAR").write_text("#! FIELDS time\n0\n1\n2\n")
    with pytest.raises(dg.InputError, match="COLVAR: has no column of values, only time"):
        dg.read_trajectories(run, bias=run.parent / "COLVAR", temperature=300)
