"""Figures for a manuscript: their numbers, their size and type, the folder, and the methods."""

import csv
import re
from dataclasses import replace
from xml.etree import ElementTree

import keras
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

import tf_deepgenmsm as dg
from tf_deepgenmsm._common.plot_style import literal
from tf_deepgenmsm._io.input_files import note_input, sparing_inputs
from tf_deepgenmsm._workflows.decomposition.page import decomposition_page
from tf_deepgenmsm._workflows.report import Manuscript, Page, model_methods
from tf_deepgenmsm.plots._numbers import name_places, numbers_of

from ..cli.test_cli import run
from ..ligands import complex_of
from ..systems import ALANINE, ROOT
from .made_up import made_up

NAME = r"=$\x$ <&>"


def table_of(ax):
    header, *rows = numbers_of(ax)
    return dict(zip(header, map(list, zip(*rows))))


def read(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def texts_in(path):
    return list(ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text"))


def test_curves_and_their_errors_are_read_back():
    ax = Figure().subplots()
    ax.plot([1, 2], [30, 40], color="C1", label="_ours")
    ax.fill_between([1, 2], [20, 35], [50, 45], color="C1", alpha=0.2)
    ax.vlines([2], [5], [6], color="k", label="theirs")
    ax.axhspan(7, 8, color="C1")
    ax.annotate("seen once", (1, 30), (7, 0), textcoords="offset points")
    ax.set(xlabel="lag", ylabel="time", yscale="log")
    table = table_of(ax)
    assert table["series"] == ["ours"] * 4 + ["theirs", "ours", "seen once"]
    assert table["mark"] == ["line", "line", "band", "band", "segment", "band", "text"]
    assert table["lag"][:5] == [1, 2, 1, 2, 2]
    np.testing.assert_allclose(table["time"], [30, 40, 20, 35, 5, 7, 30])
    np.testing.assert_allclose(table["to time"], [np.nan, np.nan, 50, 45, 6, 8, np.nan])


def test_histograms_and_maps_are_read_back():
    points, (one, other) = np.random.default_rng(0).normal(size=(300, 2)), Figure().subplots(2)
    density, edges, _ = one.hist(points[:, 0], 7, density=True, histtype="step")
    table = table_of(one)
    np.testing.assert_allclose([table["x"], table["to x"], table["y"]], [edges[:-1], edges[1:], density])

    table = table_of(dg.plots.free_energy(points, ax=other, bins=6))
    counts, x, y = np.histogram2d(*points.T, 6)
    cells = np.digitize(table["x"], x) - 1, np.digitize(table["y"], y) - 1
    assert len(table["x"]) == np.count_nonzero(counts) < 36
    np.testing.assert_allclose(table["free energy (kT)"], np.log(counts.max() / counts[cells]), atol=1e-12)


def test_stacked_bars_give_their_own_lengths_and_every_name():
    ax, names = Figure().subplots(), ["a" * 40, NAME]
    ax.barh([0, 1], [1, 2], label="first")
    ax.barh([0, 1], [3, 4], left=[1, 2], label="second")
    name_places(ax.yaxis, names, [0])
    table = table_of(ax)
    assert (table["x"], table["y"], table["series"][1:3]) == ([1, 2, 3, 4], names * 2, ["first", "second"])


def test_a_timeline_gives_its_stays():
    ax = dg.plots.timeline([np.array([0, 0, 2]), np.array([1])], Figure().subplots(), dt=5, time_unit="ps")
    assert list(numbers_of(ax))[1:] == [(0, 0, 0, 10), (0, 2, 10, 15), (1, 1, 0, 5)]


def drawn(folder, *descriptions, width=5.0):
    page = Page("", manuscript := Manuscript(folder))
    for description in descriptions:
        with page.plot(description, width) as ax:
            ax.plot([0, 1], label=literal(NAME))
            ax.text(0, 0, "halo", size=7, path_effects=[withStroke(linewidth=3)])
            ax.text(1.02, 0.5, "sticks out", transform=ax.transAxes)
            ax.set_xlabel(literal(NAME))
    return manuscript


@pytest.mark.parametrize(("width", "millimetres"), [(5.0, 85), (10.0, 175)])
def test_a_figure_fills_its_column_and_its_text_stays_text(width, millimetres, tmp_path):
    drawn(tmp_path, "The φ", width=width).write(["How."])
    pdf = (tmp_path / "phi.pdf").read_bytes()
    points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert points / 72 * 25.4 == pytest.approx(millimetres)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    texts = {each.text: each for each in texts_in(tmp_path / "phi.svg")}
    assert {NAME, "halo"} < set(texts)
    assert all(6 <= float(re.search(r"([\d.]+)px", each.get("style"))[1]) <= 8 for each in texts.values())
    assert 32 < points - float(texts["sticks out"].get("x")) < 45  # the text is 36 points long
    first = read(tmp_path / "phi.csv")[0]
    assert first["series"] == "'" + NAME and "'" + NAME in first


def test_the_folder(tmp_path):
    drawn(tmp_path, "../A", "a").write(["How."])
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert set(before) == {"methods.txt", "captions.txt"} | {
        f"{stem}.{kind}" for stem in ("a", "a_2") for kind in ("pdf", "svg", "csv")
    }
    with sparing_inputs(), pytest.raises(dg.InputError, match=r"a\.csv: would write over"):
        note_input(tmp_path / "a.csv")
        drawn(tmp_path, "a", width=10).write(["Otherwise."])
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    with pytest.warns(dg.DeepGenMSMWarning, match=r"also holds a\.svg, a_2\.svg"):
        drawn(tmp_path).write([])
    with pytest.raises(dg.InputError, match="is a file"):
        Manuscript(tmp_path / "a.csv")


def test_the_methods_are_those_of_the_fit(generator, resampler, monkeypatch):
    model = generator.copied()
    monkeypatch.setattr(keras, "__version__", "99")
    text = model_methods(model.internals)
    assert "3 states and a lag time of 2 ps was fitted to 60,000 frames at intervals of 2 ps" in text
    assert "method='ml-ed', effort=0.5, seed=0." in text and "by the energy distance" in text
    monkeypatch.undo()
    assert f"Keras {keras.__version__}," in text
    assert "real ones" in model_methods(resampler.internals)
    model.internals.fit = replace(model.internals.fit, provenance=None)
    assert "does not record" in (text := model_methods(model.internals)) and "Keras" not in text


@pytest.mark.slow
def test_the_figures_of_a_report_hold_its_numbers(resampler, chain, tmp_path):
    figures = dg.report(resampler, chain[:20_000], figures=tmp_path).figures
    rows = read(tmp_path / "timescales.csv")
    bars = [[row["timescale (frames)"], row["to timescale (frames)"]] for row in rows[:2]]
    times = figures["timescales"]
    np.testing.assert_allclose(np.array(bars, float).T, [times["low"], times["high"]])
    chances = [float(row["probability in one lag"]) for row in read(tmp_path / "network-of-states.csv")]
    np.testing.assert_allclose(chances, resampler.transition_matrix.ravel())
    assert all(read(path) and texts_in(path.with_suffix(".svg")) for path in tmp_path.glob("*.csv"))
    assert "made from 20,000 frames" in (tmp_path / "methods.txt").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_figures_of_a_decomposition_hold_its_numbers(tmp_path):
    data = dg.read_trajectories(complex_of([0] * 20))
    found = made_up(data, 2, 1, 1)
    decomposition_page(found, data, manuscript := Manuscript(tmp_path))
    manuscript.write([])
    subsystems, events, couplings = (
        read(next(tmp_path.glob(f"{start}*.csv"))) for start in ("each-subsystem", "events", "couplings")
    )
    times = [float(row[f"timescale ({found.time_unit})"]) for row in subsystems]
    assert times == pytest.approx([each.timescale.estimate for each in found.subsystems])
    assert float(couplings[0]["coupling (kT)"]) == pytest.approx(found.couplings[0].energy.estimate)
    assert float(events[0][f"time ({found.time_unit})"]) == pytest.approx(found.events[0].time)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "figure"),
    [
        ("explain", "structures-of-state-3"),
        ("explain --from 0 --to 1", "waiting-times"),
        ("observe", "amplitudes-of-best-probes"),
    ],
)
def test_the_commands(words, figure, tmp_path, capsys):
    model = ROOT / "saved_models" / "alanine.keras"
    assert run(*words.split(), model, ALANINE, "--figures", tmp_path / "new") == 0
    assert capsys.readouterr().out.endswith(f"{tmp_path / 'new'}\n")
    assert read(tmp_path / "new" / f"{figure}.csv")
