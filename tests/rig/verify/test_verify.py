import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from rig.errors import RecordingError
from support.vendor_pairs import RATE, compared, head, told, write_vhdr

WHOLE = head()
OURS = WHOLE.part(2345, 38000)


def causal(*design):
    sections = signal.butter(*design, fs=RATE, output="sos")
    return lambda volts: signal.sosfilt(sections, volts - volts[0], axis=0)


def notched(volts):
    return signal.lfilter(*signal.iirnotch(50, 30, RATE), volts - volts[0], axis=0)


def averaged(volts):
    return volts - volts.mean(axis=1, keepdims=True)


def only_first_filtered(volts):
    return np.column_stack([causal(2, [20, 300], "band")(volts[:, :1]), volts[:, 1:]])


HARMLESS = {
    "16 bits": ({"step_uv": 0.1}, "rounding", "0.1 µV"),
    "coarse": ({"step_uv": 0.5}, "rounding", "0.5 µV"),
    "baseline": ({"change": lambda v: v - v.mean(axis=0)}, "offset", "constant"),
    "every fourth": ({"change": lambda v: v[::4], "rate": 250}, "decimation", "one sample in 4"),
    "means": (
        {"change": lambda v: v.reshape(-1, 2, 6).mean(axis=1), "rate": 500},
        "decimation",
        "means of 2",
    ),
    "decimated": (
        {"change": lambda v: signal.decimate(v, 4, ftype="fir", axis=0), "rate": 250},
        "decimation",
        "resampled",
    ),
    "256 Hz": (
        {"change": lambda v: signal.resample_poly(v, 32, 125, padtype="line"), "rate": 256},
        "decimation",
        "resampled",
    ),
    "Cz": ({"change": lambda v: v - v[:, [2]]}, "reference", "referenced to Cz"),
    "average": ({"change": averaged, "step_uv": 0.1}, "reference", "the average"),
    "linked": (
        {"change": lambda v: v - v[:, [1, 3]].mean(axis=1, keepdims=True)},
        "reference",
        "mean of C3 and C4",
    ),
    "slow high-pass": ({"change": causal(1, 0.1, "high")}, "filter", "high-pass"),
    "band": ({"change": causal(2, [1, 70], "band"), "step_uv": 0.1}, "filter", "low-pass near 7"),
    "narrow": ({"change": causal(4, [0.5, 30], "band")}, "filter", "low-pass near 30"),
    "notch": ({"change": notched}, "filter", "notch near 50"),
    "one channel": ({"change": only_first_filtered}, "filter", "on 1 channel"),
    "all at once": (
        {
            "change": lambda v: averaged(notched(causal(4, [0.3, 70], "band")(v)))[::2],
            "rate": 500,
            "step_uv": 0.1,
        },
        "reference",
        "the average",
    ),
}


@pytest.mark.parametrize("difference", HARMLESS)
def test_a_harmless_difference_agrees_and_is_named(difference, tmp_path):
    options, kind, words = HARMLESS[difference]
    result = compared(OURS, write_vhdr(tmp_path, WHOLE, **options), tmp_path)
    assert result.agrees, result.findings
    assert words in told(result, "harmless")[kind]
    assert "6 channels" in result.verdict and result.compared_s > 33
    assert "triggers" in told(result, "agrees")


@pytest.mark.parametrize("difference", ["every fourth", "decimated", "band", "all at once"])
def test_no_harmless_difference_hides_an_error(difference, tmp_path):
    vendor = write_vhdr(tmp_path, WHOLE, **HARMLESS[difference][0])
    faults = told(compared(OURS.without(20000, 20001), vendor, tmp_path), "fault")
    assert list(faults) == ["loss"] and ": 1 at" in faults["loss"]
    wrong = replace(OURS, raw=-OURS.raw * 2)
    assert set(told(compared(wrong, vendor, tmp_path), "fault")) == {"scale", "sign"}


def test_a_slower_recording_agrees_with_a_faster_file(tmp_path):
    raw = np.rint(signal.resample_poly(OURS.raw * 1.0, 1, 2, padtype="line")).astype(np.int32)
    triggers = [(at // 2, code) for at, code in OURS.triggers]
    slower = replace(OURS, info=replace(OURS.info, rate=500), raw=raw, triggers=triggers)
    result = compared(slower, write_vhdr(tmp_path, WHOLE), tmp_path)
    assert result.agrees and "decimation" in told(result, "harmless")


def spoilt(change):
    raw = OURS.raw.copy()
    change(raw)
    return replace(OURS, raw=raw)


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: np.bitwise_and(raw, ~0x3F, out=raw),
        lambda raw: np.copyto(raw[1:, 3], raw[:-1, 3].copy()),
        lambda raw: np.copyto(raw[:, 3], raw[:, 2]),
        lambda raw: raw[:, 3].fill(0),
        lambda raw: raw[30000:30040].fill(0),
        lambda raw: raw[-3000:].fill(0),
        lambda raw: np.multiply(raw[31000:, 1], 2, out=raw[31000:, 1]),
    ],
    ids=["low bits", "skew", "copy", "dead", "zeros", "zeros at the end", "gain changes"],
)
def test_wrong_samples_never_pass_for_rounding_or_a_filter(change, tmp_path):
    result = compared(spoilt(change), write_vhdr(tmp_path, WHOLE), tmp_path)
    assert not result.agrees and "samples" in told(result, "fault")


def test_channels_that_all_moved_by_one_are_traced(tmp_path):
    rolled = replace(OURS, raw=np.roll(OURS.raw, 1, axis=1))
    faults = told(compared(rolled, write_vhdr(tmp_path, WHOLE), tmp_path), "fault")
    assert list(faults) == ["order"] and "our C3 is the vendor's Fz" in faults["order"]


def test_every_loss_and_repeat_is_counted_and_placed(tmp_path):
    lossy = WHOLE.without(30000, 34000).without(9100, 9103).without(9000, 9016)
    lossy = replace(lossy, raw=np.insert(lossy.raw, 20000, lossy.raw[19990:20000], 0), triggers=[])
    result = compared(lossy, write_vhdr(tmp_path, replace(WHOLE, triggers=[])), tmp_path)
    assert list(faults := told(result, "fault")) == ["loss"]
    assert "16 at 9.000 s, 3 at 9.084 s, 4000 at 29.991 s" in faults["loss"]
    assert ("does not have: 10 at 20.000 s") in faults["loss"]


def test_a_marked_gap_is_no_disagreement(tmp_path):
    result = compared(WHOLE.without(9000, 12500, True), write_vhdr(tmp_path, WHOLE), tmp_path)
    assert result.agrees and "3500 at 12.500 s" in told(result, "harmless")["gap"]


def test_a_short_vendors_file_is_found_in_a_long_recording(tmp_path):
    result = compared(WHOLE, write_vhdr(tmp_path, WHOLE.part(21000, 26000)), tmp_path)
    assert result.agrees and [(r.start, r.stop) for r in result.runs] == [(21000, 26000)]


def test_what_could_not_be_compared_says_so(tmp_path):
    quiet = replace(WHOLE, raw=WHOLE.raw * [1, 1, 1, 1, 1, 0], triggers=[])
    fewer = replace(quiet, info=replace(quiet.info, channels=quiet.info.channels[1:]))
    result = compared(quiet, write_vhdr(tmp_path, replace(fewer, raw=quiet.raw[:, 1:])), tmp_path)
    unchecked = told(result, "unchecked")
    assert ("compare: Oz") in unchecked["channels"] and "our recording: Fz" in unchecked["channels"]
    assert "triggers" in unchecked and "triggers" not in told(result, "agrees")
    assert "on 4 channels" in result.verdict and "Not fully proved" in result.verdict


@pytest.mark.parametrize("other", [head(seed=2), replace(WHOLE, raw=WHOLE.raw * 0)])
def test_files_with_nothing_in_common_are_refused(other, tmp_path):
    ours = OURS if other.raw.any() else other
    with pytest.raises(RecordingError, match=r"unrelated.*Name the file"):
        compared(ours, write_vhdr(tmp_path, other), tmp_path)


def test_the_command_gives_a_page_and_a_summary_that_names_nobody(run_cli, tmp_path):
    ours = OURS.write(tmp_path / "Jansen.h5", participant="Jansen", started="2031-05-06T10:00:00")
    vendor = write_vhdr(tmp_path, WHOLE)
    run = run_cli("verify", ours, vendor, "--json")
    content = json.loads(run.stdout)
    assert run.exit_code == 0 and content["agrees"] is True
    assert all(finding["kind"] and finding["text"] for finding in content["findings"])
    assert "data:image/png" in (tmp_path / "Jansen.verify.html").read_text(encoding="utf-8")
    summary = (tmp_path / "Jansen.verify.json").read_text(encoding="utf-8")
    assert "Jansen" not in summary and "2031" not in summary and len(summary) < 4000

    OURS.without(9000, 9001).write(ours)
    run = run_cli("verify", ours, vendor)
    assert run.exit_code == 1 and "disagrees with the vendor's file in: lost samples" in run.stdout
    assert (tmp_path / "Jansen.verify.json").read_text(encoding="utf-8") == summary
    assert "Jansen.verify-2.html" in run.stdout


def test_a_flat_input_hides_no_swap_and_no_other_name(tmp_path):
    whole = WHOLE.part(0, 12000)
    whole = replace(whole, raw=np.where(np.arange(6) == 5, -8_388_607, whole.raw).astype(np.int32))
    ours = replace(whole, raw=whole.raw[:, [0, 3, 2, 1, 4, 5]]).with_channel(4, name="P3")
    faults = told(compared(ours, write_vhdr(tmp_path, whole), tmp_path), "fault")
    assert "our C4 is the vendor's C3" in faults["order"]
    assert "our P3 is the vendor's Pz" in faults["names"]
