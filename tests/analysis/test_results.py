"""What the results of all analyses share."""

from dataclasses import dataclass, field

import numpy as np

from tf_deepgenmsm._markov import Interval
from tf_deepgenmsm.analysis._results import first_few, public_json, write_csv


def test_json_goes_through_dataclasses_and_leaves_out_what_is_not_public():
    @dataclass
    class Result:
        figures: dict
        model: object = field(repr=False)

    found = Result({"a": (Interval(np.nan, np.float32(1), np.inf), np.arange(2))}, object())
    assert public_json([found]) == [
        {"figures": {"a": [{"estimate": None, "low": 1.0, "high": None}, [0, 1]]}}
    ]


def test_a_table_keeps_text_as_text_even_a_name_that_is_no_unicode(tmp_path):
    write_csv(tmp_path / "table.csv", [("=1+1", "run\udce9.xtc", "a,b", -1, None)])
    assert (tmp_path / "table.csv").read_text() == '\'=1+1,run?.xtc,"a,b",-1,\n'


def test_a_list_is_cut_only_if_that_makes_it_shorter():
    assert first_few("abc", 2) == ["a", "b", "c"]
    assert first_few("abcd", 2) == ["a", "b", "2 more"]
