"""Text files in every encoding, whole or as a crash leaves them."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._common.errors import DeepGenMSMWarning, InputError

ROWS = "1.5,-2.25\n0.5,3.75\n2.5,0.25\n"
VALUES = [[1.5, -2.25], [0.5, 3.75], [2.5, 0.25]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read(content):
    Path("t.csv").write_bytes(content)
    return dg.read_trajectories("t.csv")


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", ["d (Å)", "°", "µ", "Größe", "PAR1", "BMI µ"])
def test_names_in_a_short_file(name, encoding):
    content = f"{name},b\n{ROWS}".encode(encoding)
    for saved in (content, gzip.compress(content), content + bytes(4096)):
        data = read(saved)
        assert (data.columns, data[0].tolist()) == ((name, "b"), VALUES)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_comment_far_into_a_large_file(encoding):
    data = read(f"a,b\n{ROWS * 40_000}# 5 Å at 27 °C\n{ROWS}".encode(encoding))
    assert data.lengths == (120_003,) and data[0][-3:].tolist() == VALUES


def test_colour_codes_in_a_tiny_file():
    assert read(f"# \x1b[1;32m10%\b\b\bok\a\x1b(B\x1b[m\na,b\n{ROWS}".encode())[0].tolist() == VALUES


def test_utf8_far_into_an_ascii_file():
    assert read(f"a,b\n{ROWS * 40_000}−1,2\n".encode())[0][-1].tolist() == [-1, 2]


def test_a_character_across_the_end_of_the_sample():
    head = f"φ,b\n{ROWS}# ".encode().ljust(2**20 - 1, b"x")
    assert read(head + f"ψ\n{ROWS}".encode()).columns == ("φ", "b")


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_packed_file_that_is_cut_short(encoding):
    with pytest.warns(DeepGenMSMWarning, match="cut short"):
        assert read(gzip.compress(f"Å,b\n{ROWS * 2000}".encode(encoding))[:-8]).columns == ("Å", "b")


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"PK\x03\x04" + bytes(40), "is a workbook"),
        (pickle.dumps(VALUES), "is a pickle"),
        (np.arange(500.0).tobytes(), "neither a text table"),
        (np.random.default_rng(0).normal(size=500).tobytes(), "neither a text table"),
    ],
    ids=["workbook", "pickle", "whole numbers", "random numbers"],
)
def test_what_is_no_text_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
