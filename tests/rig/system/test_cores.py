import threading
from itertools import count, islice

import numpy as np
import pytest

from rig.system.cores import spread, use_cores


def test_results_keep_their_order_when_a_later_item_finishes_first():
    second_done = threading.Event()

    def work(item):
        assert item or second_done.wait(60)
        second_done.set()
        return item * item

    with use_cores(2):
        assert list(spread(work, range(6))) == [0, 1, 4, 9, 16, 25]


def test_only_a_few_items_are_held_at_a_time():
    items = count()
    with use_cores(2):
        assert list(islice(spread(str, items), 2)) == ["0", "1"]
    assert next(items) <= 4


def test_an_error_reaches_the_caller_and_numpy_is_set_as_the_caller_set_it():
    with use_cores(2), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(spread(np.log, [1.0, 0.0, 2.0]))


def test_no_thread_is_used_unasked():
    assert set(spread(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}
