"""What the truth says was planted is in the signals, by SciPy's estimates."""

import numpy as np
import pytest
from scipy import signal

from mocks.participant import VirtualParticipant
from rig.body.electrodes import electrode_positions, site_position
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.cues.values import Fixation
from support.virtual_session import VirtualSession, layout_of

RATE = 250
PEOPLE = [("control", "right"), ("stroke", "left")]


def slow_rig(protocol):
    """The paper's rig with its EEG at a quarter of 1000 Hz, which is all that the bands need."""
    text = rig_text(protocol, "brainproducts")
    rate = next(line for line in text.splitlines() if line.startswith("rate"))
    return parse_rig(text.replace(rate, f"rate = {RATE}", 1))


def scalp(session, channels):
    """Names, positions, and electrodes × epochs × samples against their average."""
    at = electrode_positions(session.rig.configure("eeg", layout_of(session.rig, "eeg")))
    eeg = np.array([channels[name] for name in at])
    return list(at), np.array(list(at.values())), eeg - eeg.mean(axis=0)


def laplacian(eeg, points):
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1:5]
    return eeg - sum(eeg[column] for column in nearest.T) / 4


def rectified(emg):
    envelope = np.abs(emg - emg.mean(axis=-1, keepdims=True))
    return envelope - envelope.mean(axis=-1, keepdims=True)


def coherency(eeg, emg, rate=RATE):
    """Complex, in bins of 1 Hz, pooled over epochs."""

    def spectra(x):
        segments = x[..., : x.shape[-1] // rate * rate].reshape(*x.shape[:-2], -1, rate)
        return np.fft.rfft(segments * signal.get_window("hann", rate))[..., :60]

    a, b = spectra(eeg), spectra(emg)
    return (a * b.conj()).mean(-2) / np.sqrt((abs(a) ** 2).mean(-2) * (abs(b) ** 2).mean(-2))


def coherence(eeg, emg, rate=RATE):
    return abs(coherency(eeg, emg, rate)) ** 2


def chance(segments, tests):
    """Exceeded by the largest of so many coherences once in a thousand times."""
    return 1 - (0.001 / tests) ** (1 / (segments - 1))


def delay_ms(eeg, emg, rate):
    """Where the envelope of the beta band's cross-correlation peaks."""
    hz, lags_ms = np.arange(12, 32), np.arange(0, 150, 0.25)
    band = coherency(eeg, emg, rate)[hz]
    return lags_ms[abs(np.exp(-2j * np.pi * lags_ms[:, None] / 1000 * hz) @ band).argmax()]


def holds(profile, side):
    rig = parse_rig(rig_text().replace("rate = 2048", "rate = 1024"))
    session = VirtualSession(
        "abduction-hold", profile, 1, side, rig=rig, trials=8, hold_s=25, rest_s=0
    )
    channels = session.read("eeg", [trial.values["hold_time"] for trial in session.valid], 25)
    names, _, eeg = scalp(session, channels)
    return session.truth, names, eeg, rectified(channels["EXG1"] - channels["EXG2"])


@pytest.mark.parametrize(("profile", "side"), PEOPLE)
def test_a_hold_has_beta_coherence_at_the_planted_site_and_delay(profile, side):
    truth, names, eeg, emg = holds(profile, side)
    spectra = coherence(eeg, emg, 1024)
    row, peak_hz = np.unravel_index(spectra.argmax(), spectra.shape)
    assert names[row] == truth["contralateral"]["channel"] == ("C3" if side == "right" else "C4")
    assert peak_hz == pytest.approx(truth["beta_hz"], abs=5)
    assert 0.05 < spectra[row, 17:26].mean() < 0.3
    planted_ms = truth["contralateral"]["delay_ms"]
    assert delay_ms(eeg[row], emg, 1024) == pytest.approx(planted_ms, abs=4)

    other = names.index(truth["ipsilateral"]["channel"])
    assert (spectra[other, 17:26].mean() > 0.03) == (profile == "stroke")
    if profile == "stroke":
        planted_ms = truth["ipsilateral"]["delay_ms"]
        assert delay_ms(eeg[other], emg, 1024) == pytest.approx(planted_ms, abs=6)


def test_a_null_participant_holds_with_no_coherence_anywhere():
    truth, _, eeg, emg = holds("null", "right")
    assert truth["contralateral"]["delay_ms"] is None
    assert coherence(eeg, emg, 1024)[:, 2:].max() < chance(200, 32 * 58)


def test_traits_vary_by_seed_around_the_papers_means():
    rig = parse_rig(rig_text())

    def cohort(profile, side="right"):
        return [VirtualParticipant(rig, profile, n, side).truth("reach") for n in range(30)]

    def mean(truths, key):
        return np.mean([truth[key] for truth in truths])

    control, stroke = cohort("control"), cohort("stroke")
    for truths, usual_ms in ((control, 30), (stroke, 80)):
        delays_ms = [truth["contralateral"]["delay_ms"] for truth in truths]
        assert np.mean(delays_ms) == pytest.approx(usual_ms, rel=0.1)
        assert np.std(delays_ms) > 4 and min(delays_ms) > 10 and max(delays_ms) < 115
    assert mean(stroke, "peak_erd_percent") < mean(control, "peak_erd_percent") - 8
    assert abs(mean(stroke, "potential_uv")) < abs(mean(control, "potential_uv")) - 2
    assert mean(stroke, "potential_onset_s") < mean(control, "potential_onset_s") - 0.5


def onsets_of(session):
    return np.round([RATE * trial.values["onset_time"] for trial in session.valid]) / RATE


@pytest.fixture(scope="module", params=[*PEOPLE, ("null", "right")], ids=lambda p: p[0])
def reaches(request):
    """EEG from 6 s before each onset to 2 s after, and EMG of those last 2 s."""
    profile, side = request.param
    session = VirtualSession(
        "reach", profile, 1, side, rig=slow_rig("reach"), step_s=0.4, rest_s=0, break_s=0
    )
    onsets = onsets_of(session)
    channels = session.read("eeg", onsets - 6, 8)
    emg = rectified(session.read("emg", onsets, 2)["ai0"])
    return session, channels, signal.resample_poly(emg, 1, 1000 // RATE, axis=1)


def test_reaching_has_beta_coherence_and_gamma_only_in_controls(reaches):
    session, channels, emg = reaches
    truth = session.truth
    spectrum = coherence(channels[truth["contralateral"]["channel"]][:, 6 * RATE :], emg)
    assert (spectrum[17:26].mean() > 0.03) == (truth["profile"] != "null")
    assert (spectrum[34:40].mean() > 0.03) == (truth["profile"] == "control")
    assert spectrum.max() < 0.35
    if truth["gamma_hz"]:
        assert 30 + spectrum[30:].argmax() == pytest.approx(truth["gamma_hz"], abs=3)


def test_mu_power_falls_before_a_reach_where_and_as_much_as_planted(reaches):
    session, channels, _ = reaches
    truth = session.truth
    names, _, eeg = scalp(session, channels)
    band = signal.butter(2, truth["mu_hz"] + np.array([-1.5, 1.5]), "band", fs=RATE, output="sos")
    power = (signal.sosfiltfilt(band, eeg) ** 2).mean(axis=1)
    rest, active = power[:, RATE // 2 : 3 * RATE].mean(1), power[:, 5 * RATE :].mean(1)
    erd_percent = 100 * (1 - active / rest)
    if truth["peak_channel"] is None:
        assert erd_percent.max() < 25
        return
    assert names[(rest - active).argmax()] == truth["peak_channel"]
    measured = erd_percent[names.index(truth["peak_channel"])]
    assert measured == pytest.approx(truth["peak_erd_percent"], abs=13)


def test_a_negative_potential_builds_up_before_a_reach(reaches):
    """The same person, session still, gives the background that is taken away."""
    session, channels, _ = reaches
    truth = session.truth
    still = VirtualSession(
        "wrist-cued",
        truth["profile"],
        1,
        truth["side"],
        behaviour="never_moves",
        rig=session.rig,
        trials=1,
        step_s=1,
    )
    still.show(Fixation())  # or it would blink far more
    background = still.read("eeg", onsets_of(session) - 6, 8)
    average_uv = 1e6 * (channels["Cz"] - background["Cz"]).mean(axis=0)
    times = np.arange(len(average_uv)) / RATE - 6
    peak_uv, start_s = truth["potential_uv"] or 0, truth["potential_onset_s"] or -2
    for time, share in ((start_s - 0.2, 0), (start_s / 2, 0.45), (0.15, 0.9)):
        assert average_uv[abs(times - time) < 0.1].mean() == pytest.approx(share * peak_uv, abs=1)


def test_after_stroke_the_elbow_flexes_with_abduction_and_the_sources_overlap():
    found = {}
    for profile, side in PEOPLE:
        session = VirtualSession(
            "abduction-self-initiated",
            profile,
            1,
            side,
            rig=slow_rig("abduction-self-initiated"),
            trials=8,
            training_trials=0,
            hold_s=20,
            rest_s=0,
            still_s=(1, 2),
            step_s=0.25,
        )
        starts = [round(trial.values["hold_time"]) + 1 for trial in session.valid]
        times, torque = session.signal("torque")
        held = torque[np.searchsorted(times, starts)].mean(axis=0) - torque[:500].mean(axis=0)
        mvt_nm = session.truth["mvt_nm"]
        synergy = held[3] / mvt_nm["elbow_flexion"] / (held[0] / mvt_nm["shoulder_abduction"])
        assert synergy == pytest.approx(session.truth["elbow_flexion_per_abduction"], rel=0.05)

        _, points, eeg = scalp(session, session.read("eeg", starts, 18))
        site = site_position(session.truth["contralateral"]["channel"])
        near = np.linalg.norm(points - site, axis=1) < 0.05
        daq = session.read("daq", starts, 18)
        biceps, deltoid = (
            coherence(laplacian(eeg, points)[near], emg)[:, 17:26].mean(axis=1)
            for emg in signal.resample_poly(rectified(np.array([daq["ai6"], daq["ai9"]])), 1, 4, -1)
        )
        assert min(biceps.max(), deltoid.max()) > 0.05
        overlap = biceps @ deltoid / np.linalg.norm(biceps) / np.linalg.norm(deltoid)
        found[profile] = np.array([synergy, daq["ai6"].std() / daq["ai9"].std(), overlap])
    assert (found["stroke"] > 1.3 * found["control"]).all()


def wrist_coherence(profile, side, visit):
    """Mean beta coherence by electrode, with the EMG not rectified."""
    rig = slow_rig("wrist-cued")
    session = VirtualSession("wrist-cued", profile, 1, side, visit, rig=rig, rest_s=0.5, jitter_s=0)
    channels = session.read("eeg", [t.start + 1 for t in session.valid if t.condition == "move"], 2)
    emg = channels["Fp1"] - channels["AF7"] if side == "left" else channels["Fp2"] - channels["AF8"]
    names, points, eeg = scalp(session, channels)
    beta = coherence(laplacian(eeg, points), emg)[:, 16:27].mean(axis=1)
    return session.truth, names[beta.argmax()], beta


def test_wrist_coherence_grows_and_spreads_over_three_visits():
    truths, sites, maps = zip(
        *(wrist_coherence("stroke", "left", v) for v in (1, 2, 3)), strict=True
    )
    peaks, spreads = [m.max() for m in maps], [(m > 0.02).sum() for m in maps]
    assert peaks[0] < peaks[1] < peaks[2] < 0.3
    assert spreads[0] <= spreads[1] < spreads[2]
    assert sites[2] == truths[2]["peak"]["channel"] == "C4"
    assert truths[0]["fugl_meyer"] < truths[1]["fugl_meyer"] < truths[2]["fugl_meyer"] <= 66

    truth, site, control = wrist_coherence("control", "right", 1)
    assert site == truth["peak"]["channel"] == "C3"
    assert 0 < (control > 0.02).sum() < spreads[2]
    assert wrist_coherence("null", "right", 1)[2].max() < 0.02
