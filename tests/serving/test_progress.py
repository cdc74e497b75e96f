import logging
from types import SimpleNamespace

import numpy as np

from tf_deepgenmsm._serving import progress


def test_the_time_left_does_not_count_the_tracing(monkeypatch, capsys, caplog):
    caplog.set_level(logging.INFO, progress.log.name)
    clock = iter([0, 100, 130, 131, 132])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.__next__))
    list(progress.with_progress(iter([(np.zeros(10), np.zeros(10))] * 4), 40))
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["Generated 10 of 40 frames.", "Generated 20 of 40 frames; 0:01:00 to go."]
