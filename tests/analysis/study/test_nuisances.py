"""A group finding says what else could explain it, and only then."""

import numpy as np
import pytest

from analysis.study.design import Key
from support.studies import described, entry

ERD, DELAY = Key("cross_validated_erd_percent"), Key("delay_ms", "contralateral")
SPREAD = np.array([0.9, 1.1, 1.0, 0.85, 1.2, 0.95])
JITTER = np.array([1, -1, 0.5, -1, 1, -0.5])


def finding(method, key, values, **attributes):
    entries = [
        entry(f"P{n}", "control" if n < 6 else "stroke", {key: value})
        for n, value in enumerate(values)
    ]
    for name, own in attributes.items():
        for one, value in zip(entries, own, strict=True):
            setattr(one, name, value)
    return described(method, entries).findings[0]


def test_an_erd_that_follows_the_eegs_noise_is_flagged():
    noise_uv = np.r_[5 * SPREAD, 10 * SPREAD]
    erd = 100 - 25 * np.log(noise_uv) + np.r_[JITTER, JITTER[::-1]]
    found = finding("erd", ERD, erd, nuisances=[{"eeg_uv": uv} for uv in noise_uv])
    assert found.p_value < 0.001 and len(found.cautions) == 1
    assert "EEG background" in found.cautions[0] and found.text.endswith(found.cautions[0])


def test_a_caution_cites_no_adjustment_that_could_not_be_made():
    noise = [{"eeg_uv": uv} for uv in [5] * 6 + [10] * 6]
    found = finding("erd", ERD, np.r_[70 + JITTER, 40 + JITTER], nuisances=noise)
    assert "cannot separate its effect" in found.cautions[0] and "Adjusted" not in found.text


@pytest.mark.parametrize("patients_uv", [5, 7])
def test_a_difference_that_holds_at_equal_noise_is_not_flagged(patients_uv):
    noise = [{"eeg_uv": uv, "emg_uv": uv**4} for uv in np.r_[5 * SPREAD, patients_uv * SPREAD]]
    found = finding("erd", ERD, np.r_[70 + JITTER, 40 + JITTER[::-1]], nuisances=noise)
    assert found.shown and not found.cautions


def test_delays_of_only_some_patients_are_flagged():
    found = finding("mplv", DELAY, [*(20 + JITTER), 50, 55, 52, None, None, None])
    assert found.shown and "3 of 6 in group stroke" in found.cautions[0]


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"significant": [False] * 12}, "no better than chance"),
        ({"cautions": [[]] * 6 + [["device-delay"]] * 6}, "device-delay"),
    ],
)
def test_noise_and_one_groups_cautions_reach_the_finding(attributes, words):
    found = finding("mplv", DELAY, np.r_[20 + JITTER, 60 + JITTER], **attributes)
    assert words in found.text
