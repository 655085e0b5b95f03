import struct

import numpy as np
import pytest

from rig.formats.clocks import as_stamped, stamped
from rig.formats.stray_stamps import without_strays
from support.imported import Imported
from support.vendor_files import write_xdf

TRUE_S = 500 + np.arange(6000) / 200 + 2.0 * (np.arange(6000) >= 3000)


@pytest.mark.parametrize("seed", range(30))
def test_stray_stamps_move_no_sample_and_hide_no_gap(seed):
    rng = np.random.default_rng(seed)
    stamps = TRUE_S + rng.normal(0, 0.001, len(TRUE_S))
    for first in (rng.integers(50, 2500), rng.integers(3100, 5500)):
        stamps[first : first + rng.choice([1, 3, 32, 250])] += rng.choice(
            [-500, -3, 4, 1e9, np.nan]
        )
    stamps[rng.choice([0, -1])] = rng.choice([0, 1e6])
    timing = stamped(without_strays(stamps, 200), 200)
    assert [gap.sample for gap in timing.gaps] == [3000]
    assert np.abs(timing.times_of(np.arange(6000), 200) - TRUE_S).max() < 0.001


def test_sound_stamps_are_not_changed_even_in_late_bursts():
    stamps = TRUE_S[np.arange(6000) // 40 * 40 + 39]
    stamps[1000:1200] = stamps[1200]
    assert np.array_equal(without_strays(stamps, 200), stamps)


def test_a_stall_does_not_tilt_the_clock_and_wander_is_stated():
    stamps = TRUE_S[:3000].copy()
    stamps[2500:2650] = stamps[2650]
    assert stamped(stamps, 200).times_of(2999, 200) == pytest.approx(TRUE_S[2999], abs=1e-4)
    bent = np.arange(20000) / 200 + 0.01 * np.linspace(-1, 1, 20000) ** 4
    assert stamped(bent, 200).uncertainty_s > 0.004


def test_one_stray_stamp_of_an_irregular_stream_costs_no_other():
    stamps = TRUE_S[:100].copy()
    stamps[10] = 1e6
    timing, rate = as_stamped(stamps)
    assert timing.times_of(np.arange(100), rate) == pytest.approx(TRUE_S[:100], abs=1e-6)


def test_an_xdf_files_stray_stamp_and_stated_delay(tmp_path):
    stamps = TRUE_S[:1000].copy()
    stamps[700] = 9e5
    eeg = ("amp", "EEG", 200, ["C3"], stamps, np.sin(np.arange(1000))[:, None])
    path = write_xdf(tmp_path / "a.xdf", eeg, ("cue", "Markers", 0, ["m"], [504.0], [["go"]]))
    found = Imported(path)
    assert found.table["sample"].tolist() == [800]
    assert "1 of the 1000 timestamps of 'amp'" in found.warnings

    data, delay = (
        path.read_bytes(),
        b"<synchronization><offset_mean>0.05</offset_mean></synchronization>",
    )
    at = data.index(b"<info><name>amp") - 10
    length = struct.pack("<I", struct.unpack_from("<I", data, at)[0] + len(delay))
    path.write_bytes(data[:at] + length + data[at + 4 :].replace(b"<desc>", b"<desc>" + delay, 1))
    assert Imported(path).table["sample"].tolist() == [810]
