"""The folder that `decompose` writes, and its page, for made-up results."""

import html
import json
import math
import os
import re
from dataclasses import replace

import mdtraj
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import tf_deepgenmsm as dg
from tf_deepgenmsm._io.input_files import note_input, sparing_inputs
from tf_deepgenmsm._markov import Interval
from tf_deepgenmsm._workflows.decomposition import figures
from tf_deepgenmsm._workflows.decomposition.figures import VIEWS, Backbone
from tf_deepgenmsm._workflows.decomposition.files import write
from tf_deepgenmsm._workflows.decomposition.page import decomposition_page

from ..ligands import complex_of
from .made_up import made_up


def table(names):
    data = dg.read_trajectories(np.random.default_rng(0).normal(size=(20, len(names))))
    return replace(data, spec=replace(data.spec, columns=tuple(names)))


@pytest.fixture(scope="module")
def columns():
    return table([f"c{k}" for k in range(240)])


@pytest.fixture(scope="module")
def molecule():
    """Ten residues, and a free ligand in a chain of its own."""
    return dg.read_trajectories(complex_of([0] * 20))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def page_of(found, data):
    return str(decomposition_page(found, data))


def drawn(plot, found):
    plot(ax := Figure().subplots(), found)
    return ax


def test_the_folder(molecule, tmp_path):
    found, folder = made_up(molecule, 2, 1, 1), tmp_path / "new" / "parts"
    write(folder, found, molecule, page_of(found, molecule))
    models = ["subsystem-0.keras", "subsystem-1.keras"]
    assert set(os.listdir(folder)) == {
        "report.html",
        "decomposition.json",
        "subsystems.pml",
        "subsystems.pdb",
        *models,
    }
    record = json.loads((folder / "decomposition.json").read_text())
    assert [each.pop("model") for each in record["subsystems"]] == models and record == found.to_dict()
    assert (folder / models[1]).read_text() == "model 1"
    assert not any("model" in vars(each) for each in found.subsystems)  # none is kept in memory
    assert np.allclose(mdtraj.load(folder / "subsystems.pdb").xyz[0], molecule[0][0], atol=1e-3)
    page = (folder / "report.html").read_text()
    assert all(f"{name}, at a lag" in page for name in models)
    assert page.count("<img") == 5 and page.count("<summary>Chain ") == 2
    assert not re.search(r'<script|(src|href)="(?!data:|#)', page)


def test_only_an_earlier_decompositions_models_are_removed(columns, tmp_path):
    write(tmp_path, made_up(columns, 4), columns, "page")
    for name in ("subsystem-9.keras", "notes.txt"):
        (tmp_path / name).write_text("mine")
    record = json.loads((tmp_path / "decomposition.json").read_text())
    record["subsystems"].append({"model": "notes.txt"})
    (tmp_path / "decomposition.json").write_text(json.dumps(record))
    with pytest.warns(dg.DeepGenMSMWarning, match="also holds subsystem-9.keras, which"):
        write(tmp_path, made_up(columns, 1), columns, "page")
    kept = {"notes.txt", "subsystem-9.keras"}
    assert set(os.listdir(tmp_path)) == {"report.html", "decomposition.json", "subsystem-0.keras", *kept}


@pytest.mark.parametrize("text", ["", "[]", '{"subsystems": [{"model": []}]}', '{"subsystems": [3]}'])
def test_a_damaged_earlier_record_is_replaced(text, columns, tmp_path):
    (tmp_path / "decomposition.json").write_text(text)
    write(tmp_path, made_up(columns), columns, "page")
    assert json.loads((tmp_path / "decomposition.json").read_text())["subsystems"] == []


def test_a_failure_leaves_the_folder_as_it_was(columns, tmp_path):
    write(tmp_path, made_up(columns, 4), columns, "page")
    before, found = contents(tmp_path), made_up(columns, 2)
    found.subsystems[1] = replace(found.subsystems[1], new_model=lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write(tmp_path, found, columns, "page")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["subsystems.pdb", "subsystem-70.keras", "report.html"])
def test_an_input_is_spared(name, columns, tmp_path):
    (tmp_path / name).touch()
    with sparing_inputs(), pytest.raises(dg.InputError, match="would write over"):
        note_input(tmp_path / name)
        dg.decompose(columns, output=tmp_path)


def test_a_page_with_nothing(columns):
    page = page_of(made_up(columns), columns)
    assert re.findall("<h2.*>(.*)</h2>", page) == ["Columns", "Events"] and "<img" not in page


@pytest.mark.slow
def test_a_large_page_has_everything_once_and_folds_most(columns):
    found = made_up(columns, 120, 40, 300, [f"run-{k}" for k in range(500)])
    page = page_of(found, columns)
    for each in (*found.subsystems, *found.events):
        assert f">{each.sentence}<" in page
    assert page.count(" &amp; ") == 40
    sound, rough = (re.findall(r"<tr><td>(\d+)</td><td>c", part) for part in page.split("<h3>Rough"))
    assert list(map(int, rough)) == [k for k in range(120) if k % 3 == 2 or k % 5 == 4]
    assert sorted(map(int, sound + rough)) == list(range(120))
    for _ in range(2):  # a card's fold lies within another
        page = re.sub("<details>((?!<details).)*?</details>", "", page, flags=re.S)
    assert page.count("<tr>") < 100


def test_names_stay_text():
    names = ["$\\bad{$", '"><script>x</script>', "距离 & <b>", "a\x00b" * 40]
    data = table(names)
    page = page_of(made_up(data, 4, 2, 6, runs=["$^^$<script>.csv"]), data)
    assert "<script" not in page and all(html.escape(name) in page for name in names)


def test_timescales_lie_above_their_members_and_rough_ones_are_hollow(columns):
    found = made_up(columns, 5)
    dots = [line for line in drawn(figures.timescales, found).lines if line.get_marker() == "o"]
    for line, each in zip(dots, found.subsystems, strict=True):
        assert line.get_xydata().tolist() == [[part, each.timescale.estimate] for part in each.parts]
    assert [line.get_markerfacecolor() == "white" for line in dots] == [False, False, True, False, True]
    assert figures.marked(found) == [0, 1, 3, 2, 4]


def test_figures_that_are_only_bounded(columns):
    found, bound = made_up(columns, 2, 1), Interval(math.nan, 3.0, math.inf)
    found.subsystems[0] = replace(found.subsystems[0], timescale=bound)
    found.couplings[0] = replace(found.couplings[0], energy=bound)
    page = page_of(found, columns)
    assert "<td>over 3 ns</td>" in page and "<td>over 3</td>" in page
    assert [
        line.get_ydata()[0] for line in drawn(figures.timescales, found).lines if line.get_marker() == "^"
    ] == [3]


def test_an_arc_joins_its_subsystems_and_is_as_high_as_their_coupling(columns):
    found = made_up(columns, 2, 1)
    arc = np.concatenate([line.get_xydata() for line in drawn(figures.couplings, found).lines[:2]])
    assert round(arc[0, 0]) in found.subsystems[0].parts and round(arc[-1, 0]) in found.subsystems[1].parts
    assert arc[:, 1].max() == pytest.approx(found.couplings[0].energy.estimate, rel=1e-3)


@pytest.mark.parametrize("count", [3, 60])
def test_events_lie_in_the_rows_of_their_runs(count, columns):
    found = made_up(columns, events=count, runs=[f"run-{k}" for k in range(9)])
    ax = drawn(figures.events, found)
    rows = [label.get_text() for label in ax.get_yticklabels()]
    for event, ((start, y), (end, _)) in zip(found.events, ax.collections[0].get_segments(), strict=True):
        assert (rows[round(y)], start) == (f"run-{event.run}, run {event.run}", event.time)
        assert end == (event.until or found.durations[event.run])


def test_the_views_are_of_the_structure_and_not_its_mirror_image(molecule):
    found, frame, views = made_up(molecule, 11), molecule[0][0], []
    for rotation in VIEWS.values():
        Backbone(molecule.topology, frame).draw(ax := Figure().subplots(), found, rotation)
        places = {found.subsystems[int(text.get_text())].parts[0]: text.xy for text in ax.texts}
        views.append(np.array([places[part] for part in range(10)]))
    (x, y), (_, away) = (view.T for view in views)  # seen from above, what is far from the front is up
    seen, real = np.column_stack([x, y, -away]), frame[molecule.topology.select("name CA")]
    assert np.allclose(pdist(seen), pdist(real), atol=1e-4)
    assert np.linalg.det(seen[1:4] - seen[0]) == pytest.approx(np.linalg.det(real[1:4] - real[0]), abs=1e-4)


@pytest.mark.parametrize("atoms", ["name CA", "resid 0", "index 0"])
def test_a_structure_without_bonds_or_a_trace(atoms, molecule):
    run = mdtraj.Trajectory(molecule[0], molecule.topology).atom_slice(molecule.topology.select(atoms))
    found = made_up(replace(molecule, spec=replace(molecule.spec, topology=run.topology)), 1)
    Backbone(run.topology, run.xyz[0]).draw(ax := Figure().subplots(), found, VIEWS["above"])
    ax.figure.draw_without_rendering()
    assert ax.viewLim.contains(*ax.texts[0].xy)


def test_no_subsystem_is_grey_or_shares_a_colour():
    colours = [figures.colour_of(k) for k in range(120)]
    assert len(set(colours)) == 120 and not any(each[1:3] == each[3:5] == each[5:] for each in colours)
