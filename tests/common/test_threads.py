import threading

import pytest

from tf_deepgenmsm._common import threads
from tf_deepgenmsm._common.threads import one_ahead, two_at_a_time


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 2)


def test_pieces_overlap_and_still_come_in_order():
    later_is_done, threads = threading.Event(), {}

    def square(k):
        threads[k] = threading.current_thread()
        if k == 1:
            assert later_is_done.wait(60)
        if k == 3:
            later_is_done.set()
        return k * k

    assert list(two_at_a_time(square, range(7))) == [0, 1, 4, 9, 16, 25, 36]
    assert threads[0] is threading.current_thread()


def test_few_pieces_are_held_at_once():
    read = []
    for k in two_at_a_time(int, (read.append(k) or k for k in range(50))):
        assert len(read) <= k + 3
    assert len(read) == 50


@pytest.mark.parametrize("bad", [0, 2, 5])
def test_an_error_reaches_the_caller(bad):
    with pytest.raises(ZeroDivisionError):
        list(two_at_a_time(lambda k: 1 / (k - bad), range(6)))


def test_one_core_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    assert set(two_at_a_time(lambda _: threading.current_thread(), range(5))) == {threading.current_thread()}


def test_the_next_item_is_made_while_one_is_used():
    made = [threading.Event() for _ in range(4)]
    for k in one_ahead(event.set() or k for k, event in enumerate(made)):
        assert all(event.wait(60) for event in made[: k + 2])
        assert not any(event.is_set() for event in made[k + 2 :])
    assert k == 3


def test_an_error_in_making_an_item_comes_after_the_items_before_it():
    items = one_ahead(1 / (2 - k) for k in range(4))
    assert [next(items), next(items)] == [0.5, 1]
    with pytest.raises(ZeroDivisionError):
        next(items)
