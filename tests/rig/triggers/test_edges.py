import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.triggers.edges import EdgeDetector


def edges(levels, cuts=(), mask=0xFF, sync_mask=0x80):
    detector = EdgeDetector(mask, sync_mask)
    found = [e for block in np.split(np.array(levels), sorted(cuts)) for e in detector.feed(block)]
    return sorted(map(tuple, found + detector.finish()))


def test_unwired_inputs_that_idle_high_do_not_change_the_code():
    assert edges([0xFF00, 65482, 65482, 0xFF00], sync_mask=0) == [(1, 202, False)]


@pytest.mark.parametrize("cut", range(7))
def test_lines_that_rise_a_sample_apart_are_one_event_at_the_first_edge(cut):
    assert edges([0, 0, 16, 17, 17, 1, 0], [cut]) == [(2, 17, False)]


def test_a_sync_pulse_under_an_event_is_told_apart():
    assert edges([0, 128, 131, 131, 3, 0]) == [(1, 128, True), (2, 3, False)]


def test_the_level_at_the_start_is_no_event():
    assert edges([5, 5, 0, 0, 5, 5]) == [(4, 5, False)]


@given(
    st.lists(st.tuples(st.integers(1, 127), st.integers(2, 6), st.integers(2, 6))),
    st.lists(st.integers(0, 200)),
)
def test_every_pulse_is_found_on_its_sample_however_the_blocks_are_cut(pulses, cuts):
    levels, expected = [0, 0], []
    for code, high, low in pulses:
        expected.append((len(levels), code, False))
        levels += [code] * high + [0] * low
    assert edges(levels, cuts) == expected
