"""Each program's own way with boxes, units, ranges and forces."""

import importlib.util
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import netcdf_file

from tf_deepgenmsm import DeepGenMSMWarning, InputError, read_trajectories

from ..samples import TRICLINIC, assert_same_shape, bonds_of, wrapped

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")


@pytest.mark.parametrize("name", ["whole.dcd", "split.dcd"])
def test_charmm_stores_the_box_as_a_matrix(case, name):
    case("charmm-dcd-box")
    data = read_trajectories(name, top="alanine.pdb")
    lengths = mdtraj.compute_distances(mdtraj.Trajectory(data[0], None), list(bonds_of(data.topology)))
    assert lengths.shape[1] == 21
    assert_allclose(lengths.max(), 0.162, atol=5e-4)


def test_other_programs_store_cosines(peptide):
    wrapped(peptide, TRICLINIC).save("run.dcd")
    assert_same_shape(read_trajectories("run.dcd", top=peptide.topology)[0], peptide.xyz)


def test_the_lattice_of_extended_xyz(peptide):
    box = TRICLINIC[[2, 0, 1]] / 2
    lines = []
    for frame in 10 * (peptide.xyz @ np.linalg.inv(box) % 1) @ box:
        lines += [str(len(frame)), f'Lattice="{" ".join(map(str, 10 * box.ravel()))}" pbc="T T T"']
        lines += [f"{a.element.symbol} {x} {y} {z}" for a, (x, y, z) in zip(peptide.topology.atoms, frame)]
    Path("run.xyz").write_text("\n".join(lines) + "\n")
    assert_same_shape(read_trajectories("run.xyz", top=peptide.topology)[0], peptide.xyz, 2e-4)


@pytest.fixture(params=["scipy", "netCDF4"])
def either_library(request, monkeypatch):
    pytest.importorskip(request.param)
    find = importlib.util.find_spec
    if request.param == "scipy":
        monkeypatch.setattr(
            importlib.util, "find_spec", lambda n, *a: None if n == "netCDF4" else find(n, *a)
        )


def write_netcdf(**variables):
    """Each is its values, and its attributes."""
    with netcdf_file("run.nc", "w") as file:
        file.createDimension("frame", None)
        for name, (values, attributes) in variables.items():
            axes = [f"{name}{k}" for k in range(1, values.ndim)]
            for axis, size in zip(axes, values.shape[1:]):
                file.createDimension(axis, size)
            variable = file.createVariable(name, "f4", ["frame", *axes])
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)


def test_netcdf_times_have_a_unit_and_a_factor(case, either_library):
    case("netcdf-time-units")
    data = read_trajectories("dump.nc", top="alanine.pdb")
    assert (data.dt, data.time_unit) == (2, "ps")


@pytest.mark.parametrize(
    ("name", "per_nm", "attributes"),
    [
        ("coordinates", 1, {"units": "nanometer"}),
        ("coordinates", 5, {"units": "angstrom", "scale_factor": 2.0}),
        ("unwrapped_coordinates", 10, {"units": "Angstrom"}),
        ("scaled_coordinates", 1 / 8, {}),
    ],
)
def test_netcdf_coordinates_of_lammps(peptide, either_library, name, per_nm, attributes):
    order = np.random.default_rng(0).permutation(peptide.n_atoms)
    write_netcdf(
        **{name: (per_nm * peptide.xyz[:, order], attributes)},
        id=(np.tile(order + 1, (8, 1)), {}),
        time=(np.arange(8) * 0.5, {"units": "nanosecond"}),
        cell_lengths=(np.full((8, 3), 80), {"units": "angstrom"}),
        cell_angles=(np.full((8, 3), 90), {}),
    )
    data = read_trajectories("run.nc", top=peptide.topology)
    assert_allclose(data[0], peptide.xyz, atol=1e-5)
    assert data.dt == 500


def test_amber_records_a_replicas_temperature(peptide, either_library):
    write_netcdf(coordinates=(10 * peptide.xyz, {}), temp0=(np.full(8, 300), {}))
    assert not read_trajectories("run.nc", top=peptide.topology).biases
    write_netcdf(coordinates=(10 * peptide.xyz, {}), temp0=(np.repeat([300, 320], 4), {}))
    with pytest.warns(DeepGenMSMWarning, match="temp0"):
        assert read_trajectories("run.nc", top=peptide.topology).biases


def test_the_boundaries_of_colvars_are_no_period(case, caplog):
    case("colvars-opes")
    with pytest.warns(DeepGenMSMWarning, match="bias"):
        data = read_trajectories("run.colvars.opes_metad1.misc.traj")
    assert not data.spec.periodic and "--periodic" in caplog.text
    assert_allclose(data[0][[13, 21, 49], data.columns.index("dist")], [12.44, 12.59, 12.58], atol=0.005)


def test_plumed_ranges_are_expressions(case):
    case("plumed-range-expression")
    data = read_trajectories("COLVAR")
    assert data.lengths == (100,)
    assert_allclose(data.spec.periodic[0], [-np.pi / 2, np.pi / 2])


@pytest.mark.parametrize(
    ("text", "value"),
    [("2pi", 2 * np.pi), ("+PI/3", np.pi / 3), ("sqrt(2)*2^3", 8 * np.sqrt(2)), ("exp(1)", np.e), ("1e1", 10)]
    + [(text, None) for text in ("1/0", "9^9^9", "pi+", "sqrt(-1)", "exit()", "x", "1j")],
)
def test_expressions(text, value):
    Path("COLVAR").write_text(f"#! FIELDS time x\n#! SET min_x 0\n#! SET max_x {text}\n0 0.1\n1 0.2\n")
    if value is None:
        with pytest.raises(InputError, match="COLVAR.*unusable range"):
            read_trajectories("COLVAR")
    else:
        assert read_trajectories("COLVAR").spec.periodic[0] == pytest.approx((0, value))


@pytest.mark.parametrize("average", ["", "Average "])
@pytest.mark.parametrize(("name", "words"), [("pullx.xvg", "unless the pull force"), ("pullf.xvg", "bias")])
def test_the_pull_code_is_a_bias(case, name, words, average):
    case("gromacs-pull")
    Path(name).write_text(Path(name).read_text().replace('"Pull ', f'"Pull {average}'))
    with pytest.warns(DeepGenMSMWarning, match=words):
        assert read_trajectories(name).biases


def pull_file(title, legends, values):
    lines = [f'@ title "{title}"', *(f'@ s{k} legend "{legend}"' for k, legend in enumerate(legends))]
    np.savetxt("pull.xvg", np.column_stack([np.arange(9), *values]), header="\n".join(lines), comments="")
    return "pull.xvg"


def test_a_reference_value_is_no_feature_and_no_force_no_bias():
    with pytest.warns(DeepGenMSMWarning, match="pull code"):
        data = read_trajectories(pull_file("Pull COM", ["1", "1 ref"], [np.sin(range(9)), np.arange(9) / 7]))
    assert data.columns == ("1",)
    assert not read_trajectories(pull_file("Pull force", ["1"], [np.zeros(9)])).biases
