import pytest

from tf_deepgenmsm._workflows.explore import job


class Sampled(Exception):
    pass


@pytest.fixture
def sample(monkeypatch):
    """`explore` up to its fit. Returns the runs."""

    def no_fit(data, **_):
        raise Sampled(data)

    def sampled(start, folder, **options):
        with monkeypatch.context() as patch, pytest.raises(Sampled) as stop:
            patch.setattr(job, "fit", no_fit)
            job.explore(start, folder, **{"progress": False, **options})
        return stop.value.args[0]

    return sampled
