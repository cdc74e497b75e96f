"""Whole fits with a focus, a ligand, or like molecules."""

import keras
import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import main
from tf_deepgenmsm._training import focus_of

from ..conftest import fit
from ..ligands import chain_of, complex_of, exchanged
from ..systems import HOST_GUEST


@pytest.mark.slow
def test_the_states_follow_the_focus_and_all_atoms_are_generated(case):
    case("features-from-a-selection")
    data = dg.read_trajectories("peptide.xtc", top="peptide.pdb")
    model = fit(data, lag=1, n_states=2, method="ml", effort=0.3, focus="resid 4 to 7")
    assert model.timescales[0] == pytest.approx(78.2, rel=0.1)
    assert model.generate(3, seed=0).shape == (3, 32, 3)
    assert dg.analysis.explain(model, data).processes[0].features[0].name == "psi of GLY6"
    model.save("m.keras")
    assert dg.analysis.classical_check("m.keras", data).passed  # the slower flip outside isn't missed
    assert fit(data, lag=1, n_states=2, method="ml", effort=0.3).timescales[0] > 200


@pytest.mark.slow
def test_copies_of_a_ligand_are_alike_unless_told_apart(case, capsys):
    case("identical-ligands")
    command = ["fit", "host.xtc", "--top", "host.pdb", "--method", "ml", "--effort", "0.3", "-o"]
    assert main([*command, "alike.keras"]) == 0
    said = capsys.readouterr().err
    assert "--no-symmetry" in said and "--ligand none" in said
    model, frames = dg.load_model("alike.keras"), dg.read_trajectories("host.xtc", top="host.pdb")[0]
    assert sorted(model.stationary_distribution) == pytest.approx([0.22, 0.78], abs=0.02)
    assert model.timescales == pytest.approx([44.8], rel=0.1)
    np.testing.assert_allclose(
        model.encode(exchanged(frames, [10, 11], [14, 15])), model.encode(frames), atol=1e-4
    )
    assert main([*command, "apart.keras", "--no-symmetry"]) == 0
    assert dg.load_model("apart.keras").n_states == 4


@pytest.mark.slow
def test_generated_copies_stay_bound_for_as_long_as_real_ones(case, brief_calibration):
    case("identical-ligands")
    data = dg.read_trajectories("host.xtc", top="host.pdb")
    model = fit(data, effort=0.3)
    real, made = (dg.analysis.binding(model, runs) for runs in (data, model.generate(3000, seed=0)))
    assert made.poses[0].residence_time.estimate == pytest.approx(real.residence_time.estimate, rel=0.3)
    assert made.bound_share.estimate == pytest.approx(real.bound_share.estimate, abs=0.08)


@pytest.mark.slow
def test_a_guest_in_its_host_against_a_count_by_geometry():
    data = dg.read_trajectories(HOST_GUEST, top=HOST_GUEST.with_suffix(".pdb"))
    host, guest = (data.topology.select(f"resname {name} and element != H") for name in ("MGO", "MOL"))
    distance = np.linalg.norm(data[0][:, host].mean(1) - data[0][:, guest].mean(1), axis=1)
    clear = np.flatnonzero((distance < 0.35) | (distance > 1.2))
    bound = np.repeat(distance[clear] < 0.35, np.diff(clear, append=len(distance)))
    model = fit(data, method="ml")
    found = dg.analysis.binding(model, data, volume=17.2)
    assert model.n_states <= 5 and found.bound_share.estimate == pytest.approx(bound.mean(), abs=0.03)
    assert found.residence_time.estimate == pytest.approx(
        5 * bound.sum() / np.sum(bound[:-1] > bound[1:]), rel=0.12
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tf_deepgenmsm.DeepGenMSMWarning")
def test_the_free_ligand_keeps_a_state_beside_much_slower_processes():
    brief = chain_of([[0, 1 / 80], [1 / 60, 0]], 1500, 0)
    places = np.concatenate([brief, 2 + chain_of([[0, 1 / 3000], [1 / 3000, 0]], 4000, 1)])
    model = fit(molecule := complex_of(places), lag=3, n_states=3, method="ml")
    states = model.encode(molecule).argmax(1)
    (free,) = model.info()["ligand"]["free"]
    assert np.mean((states == free) == (places == 0)) > 0.99


def test_under_keras_each_is_asked_for_and_survives_saving(tmp_path):
    molecule = complex_of(np.arange(200) // 10 % 2)
    plain, focused = dg.DeepResampleMSM(2, 1), dg.DeepResampleMSM(2, 1)
    plain.adapt(molecule)
    focused.adapt(molecule, ligand="auto")
    focused.save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras")
    assert plain.internals.metadata.focus.ligand is None
    assert (
        loaded.internals.metadata.focus == focused.internals.metadata.focus != plain.internals.metadata.focus
    )
    np.testing.assert_array_equal(*(model.internals.features_of(molecule.xyz) for model in (focused, loaded)))


@pytest.mark.parametrize(
    "options", [{"features": "contacts"}, {"preset": "paper"}, {"chi": object()}, {"focus": "protein"}]
)
def test_no_ligand_is_sought_if_the_user_has_said_what_to_see(options):
    data = dg.read_trajectories(complex_of(np.arange(60) // 10 % 2))
    assert focus_of(data, {}).focus.ligand is not None
    assert focus_of(data, options).focus.ligand is None
    assert focus_of(data, {**options, "ligand": "auto"}).focus.ligand is not None
