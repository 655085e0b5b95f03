import numpy as np
import pytest

from analysis.request import Request
from analysis.settings import AnalysisSettings
from analysis.steps import blocks
from analysis.steps.channels import choose_eeg, choose_muscles, find_source
from analysis.steps.intervals import Interval, event_moments, whole_file
from analysis.steps.reading import Reader
from rig import open_recording
from rig.alignment.timing import Gap, Timing
from rig.body.electrodes import site_position
from rig.body.signals import Muscle
from rig.dsp import filters, spatial
from rig.errors import CortirigError
from rig.recording.meta import TaskRecord
from support.coupled import RATE_HZ, coupled_signals
from support.recordings import CAP_32, reasons, stream, write_recording


@pytest.fixture
def ask(tmp_path):
    opened = []

    def request(streams, options=None, **recording):
        opened.append(open_recording(write_recording(tmp_path / "a.h5", streams, **recording)))
        return Request(opened[-1], AnalysisSettings(), **options or {})

    yield request
    for recording in opened:
        recording.close()


def two_devices():
    ramp = {"C3": np.arange(3000.0)}
    return {"eeg": stream(ramp, 100), "daq": stream({"EMG": ramp["C3"]}, 100)}


def copies(name, code, times):
    """Each trigger as sent, and as both devices received it."""
    devices = (("protocol", -1, 0.0), ("eeg", 1, 0.002), ("daq", 1, 0.003))
    return [
        {"time": time + late, "stream": device, "sample": sample, "name": name, "code": code}
        for time in times
        for device, sample, late in devices
    ]


@pytest.mark.parametrize("name", ["hold", "HOLD", "2", "hold,2"])
def test_an_event_sent_and_received_counts_once_at_the_eegs_time(ask, name):
    request = ask(two_devices(), events=copies("hold", 2, [1, 5]) + copies("tone", 1, [3]))
    assert [at.time_s for at in event_moments(request, name)] == pytest.approx([1.002, 5.002])


def test_events_of_discarded_trials_are_left_out_unless_they_are_all_there_is(ask):
    trials = [
        {"start": 0.0, "stop": 4.0, "valid": False, "outcome": "off_target"},
        {"start": 4.0, "stop": 8.0},
    ]
    events = copies("tone", 1, [0, 3.99]) + copies("failed", 4, [3])
    request = ask(two_devices(), events=events, trials=trials)
    assert [at.time_s for at in event_moments(request, "tone")] == pytest.approx([3.992])
    assert list(reasons(request).values()) == ["discarded while recording (off target)"]
    assert len(event_moments(request, "failed")) == 1
    with pytest.raises(CortirigError, match="Did you mean tone"):
        event_moments(request, "tones")


def test_no_epoch_crosses_a_gap_in_any_stream(ask):
    streams = two_devices()
    knots = np.array([[0, 0], [1049, 10.49], [1050, 13.0], [2999, 32.49]])
    streams["daq"] = (*streams["daq"][:2], Timing(knots, "ttl", (Gap(1050, "lost"),)))
    request = ask(streams)
    reader = Reader(request, None, [find_source(request, name) for name in ("C3", "EMG")])
    pieces = list(reader.stretches([whole_file(request)], 100))
    starts = [piece.start_s + at / 100 for piece, cuts in pieces for at in cuts.values()]
    assert starts == pytest.approx([*range(10), *range(13, 30)])
    eeg, emg = pieces[1][0].crop(pieces[1][0].emg)
    np.testing.assert_allclose(eeg - emg, 250, atol=1e-3)
    spans = [Interval("before", 8, 10), Interval("across", 10, 14), Interval("within", 11, 12)]
    assert [epoch.interval.label for epoch in reader.epochs(spans)] == ["before"]


def test_overlapping_windows_use_their_shared_data_once(ask):
    request = ask(two_devices())
    reader = Reader(request, None, [find_source(request, "C3")])
    pieces = reader.stretches([Interval("a", 0, 10), Interval("b", 4, 14)], 100)
    assert sum(len(cuts) for _, cuts in pieces) == 14


def test_only_the_block_that_holds_an_epoch_is_unpacked_and_only_once(ask, monkeypatch):
    request = ask(two_devices())
    reads, unpack = [], blocks._unpack
    monkeypatch.setattr(blocks, "_unpack", lambda *args: reads.append(args[1:]) or unpack(*args))
    for start_s in (3, 6):
        reader = Reader(request, None, [find_source(request, "C3")])
        reader.read(Interval("a", start_s, start_s + 2), pad_s=0.5)
    assert reads == [(0, 1200)]


def test_emg_inputs_and_bad_electrodes_never_count_as_eeg(ask):
    signals = coupled_signals(5)
    signals["O1"] *= 50
    signals["O2"][:] = 0.25
    request = ask(
        {"eeg": stream(signals, RATE_HZ, limits=(-0.25, 0.25))},
        muscles=[Muscle(name="extensor", stream="eeg", channels=("Fp1", "Fp2"))],
        bad_channels={"eeg": ["T7"]},
    )
    eeg = choose_eeg(request, [whole_file(request)])
    assert set(CAP_32) - set(eeg.names) == {"Fp1", "Fp2", "O1", "O2", "T7"}
    assert reasons(request) == {
        "T7": "was marked bad by the operator",
        "O2": "is railed",
        "O1": "is over 10 times as large as the median electrode",
    }


def test_results_from_other_muscles_than_the_tasks_own_say_so(ask):
    signals = coupled_signals(5)
    signals["Fp1"][:] = 0.25
    names = {"extensor": "Fp1", "flexor": "EMG"}
    request = ask(
        {"eeg": stream(signals, RATE_HZ, limits=(-0.25, 0.25))},
        muscles=[Muscle(name=name, stream="eeg", channels=(one,)) for name, one in names.items()],
        task=TaskRecord(muscles=["extensor"]),
    )
    assert [one.name for one in choose_muscles(request, [whole_file(request)])] == ["flexor"]
    assert "own muscle, extensor, is railed and was left out" in request.warnings[0]


def test_a_bipolar_pair_is_the_difference_of_its_channels(ask):
    signals = coupled_signals(5)
    request = ask({"eeg": stream(signals, RATE_HZ)}, {"emg": ("f3, EMG",)})
    span = Interval("a", 1, 2)
    epoch = Reader(request, None, choose_muscles(request, [span])).read(span)
    np.testing.assert_allclose(epoch.crop(epoch.emg)[0], (signals["F3"] - signals["EMG"])[500:1000])


def test_the_laplacian_is_hjorths_and_drops_the_rim():
    rows, weights = spatial.hjorth_laplacian(np.array([site_position(name) for name in CAP_32]))
    kept = [CAP_32[row] for row in rows]
    assert set(CAP_32) - set(kept) == {
        "Fp1",
        "Fp2",
        "F7",
        "F8",
        "T7",
        "T8",
        "P7",
        "P8",
        "O1",
        "Oz",
        "O2",
    }
    np.testing.assert_allclose(weights.sum(axis=1), 0, atol=1e-12)
    c3 = {name: w for name, w in zip(CAP_32, weights[kept.index("C3")], strict=True) if w}
    assert c3.pop("C3") == 1
    assert c3 == pytest.approx(dict.fromkeys(["FC1", "FC5", "CP1", "CP5"], -0.25), abs=0.03)


def test_filters_and_interpolation_keep_a_rhythms_phase():
    def rhythm(samples, hz=20):
        return np.sin(2 * np.pi * hz * samples / 1000)

    samples, middle = np.arange(4000), slice(1000, 3000)
    spoilt = rhythm(samples) + rhythm(samples, 50)
    for cleaned in (filters.notch(spoilt, 1000, 50), filters.band_pass(spoilt, 1000, 15, 25)):
        np.testing.assert_allclose(cleaned[middle], rhythm(samples)[middle], atol=0.01)
    between = samples[middle] * 1.0003 + 0.4
    found = filters.interpolate(rhythm(samples, 400), between)
    np.testing.assert_allclose(found, rhythm(between, 400), atol=0.005)


@pytest.mark.parametrize("names", [("Stimulus/S  1", "Response/R  1"), ("cue/1", "button/1")])
def test_events_that_only_share_a_code_are_not_pooled(ask, names):
    request = ask(two_devices(), events=copies(names[0], 1, [1, 5]) + copies(names[1], 1, [3]))
    with pytest.raises(CortirigError, match=rf'"{names[1]}" \(1 times\) or "{names[0]}" \(2'):
        event_moments(request, "1")
    assert len(event_moments(request, names[0].replace(" ", ""))) == 2
    assert len(event_moments(request, ",".join(names))) == 3


def test_one_code_at_other_times_on_another_imported_stream_is_not_hidden(ask):
    events = [
        {"time": time_s, "stream": name, "sample": 1, "code": 7, "name": "7", "source": "Status"}
        for time_s, name in ((1.0, "eeg"), (3.0, "daq"))
    ]
    request = ask(two_devices(), events=events)
    with pytest.raises(CortirigError, match='"eeg/7" or "daq/7"'):
        event_moments(request, "7")
    assert [at.time_s for at in event_moments(request, "daq/7")] == [3.0]
