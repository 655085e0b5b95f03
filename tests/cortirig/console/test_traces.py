"""What the scrolling traces and the scalp map show of known signals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cortirig.console.live import envelope
from cortirig.console.live.buffer import StreamBuffer
from cortirig.console.live.envelope import TraceEnvelope, TraceView
from cortirig.console.live.feed import LiveFeed
from cortirig.console.live.scalp import ScalpPanel, SignalQuality
from rig.session.observer import DeviceStatus, Status
from rig.streams import Channel, StreamInfo
from support.console import wait_for

RATE = 2000
TIMES = np.arange(5 * RATE) / RATE


def buffer_of(**volts):
    channels = tuple(Channel(name, "eeg", "V", limits=(-0.01, 0.01)) for name in volts)
    buffer = StreamBuffer(StreamInfo(channels, RATE, "float64"))
    buffer.append(0, np.column_stack(list(volts.values())), 0.0)
    return buffer


def drawn(volts, band_hz=None, notch_hz=None, frames=1):
    """A picture of 2 s in 200 columns, and of 100 µV in 100 rows."""
    view = TraceView((0,), ((1.0,),), (False,), band_hz, notch_hz, 100e-6, 2, 200, 100)
    trace = TraceEnvelope(buffer_of(Cz=volts), view)
    for _ in range(frames):
        trace.advance()
    return trace.picture > 0


def sine(hz):
    return 20e-6 * np.sin(2 * np.pi * hz * TIMES)


def test_a_spike_of_one_sample_is_drawn_upwards_at_its_time_and_size():
    volts = np.zeros(len(TIMES))
    volts[-RATE // 2 + 5] = 30.5e-6
    rows, columns = np.nonzero(drawn(volts))
    assert (rows.min(), set(columns[rows == rows.min()])) == (19, {150})


@pytest.mark.parametrize(
    ("hz", "band_hz", "notch_hz", "height_uv"),
    [(50, None, None, 40), (50, None, 50, 0), (10, (1, 45), 50, 40), (300, (1, 45), None, 0)],
)
def test_display_filters(hz, band_hz, notch_hz, height_uv):
    assert drawn(sine(hz), band_hz, notch_hz).any(axis=1).sum() == pytest.approx(height_uv, abs=3)


def test_catching_up_in_pieces_draws_the_same_picture(monkeypatch):
    whole = drawn(sine(7), (1, 45))
    monkeypatch.setattr(envelope, "_VALUES_AT_ONCE", 1000)
    assert not np.array_equal(drawn(sine(7), (1, 45)), whole)
    assert np.array_equal(drawn(sine(7), (1, 45), frames=10), whole)


def test_the_scalp_map_names_and_places_each_kind_of_trouble():
    names = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2", "Pz"]
    noise = np.random.default_rng(0).normal(0, 10e-6, (len(names), len(TIMES)))
    volts = dict(zip(names, noise, strict=True))
    volts |= {"C3": 0 * TIMES, "O2": 0 * TIMES + 0.01, "Fp1": volts["Fp1"] + 20 * sine(50)}
    feed = LiveFeed()
    feed.buffers["eeg"] = buffer_of(**volts)
    device = DeviceStatus(0, 0, "", (), None, {"Cz": 5e3, "P4": 300e3})
    feed.status = Status(0, "rest", 0, 0, 0, None, (), {"eeg": device}, None)
    with ThreadPoolExecutor(1) as executor:
        quality = SignalQuality(feed, executor)
        wait_for(lambda: quality.update() or quality.channels)
    panel = ScalpPanel(feed, quality)
    panel.refresh()
    assert panel.summary.text().splitlines() == [
        "! Railed: O2",
        "– Flat: C3",
        "~ Mains: Fp1",
        "Ω High impedance: P4",
    ]
    places = {name: tuple(np.sign(at)) for (_, name), at in panel.map.places.items()}
    assert (places["Fp1"], places["O2"]) == ((-1, -1), (1, 1))


@pytest.mark.parametrize(("volts", "is_marked"), [(5e-3, False), (120e-6, True)])
def test_a_loose_channel_stays_in_its_own_row(volts, is_marked):
    buffer = buffer_of(Fz=0 * TIMES, Cz=volts * np.sin(2 * np.pi * 201 * TIMES), Pz=0 * TIMES)
    weights, faulty = tuple(map(tuple, np.eye(3))), (False, is_marked, False)
    trace = TraceEnvelope(
        buffer, TraceView((0, 1, 2), weights, faulty, None, None, 100e-6, 2, 200, 300)
    )
    trace.advance()
    rows = set(np.nonzero(trace.picture)[0].tolist()) - {50, 250}
    assert 100 <= min(rows) < 110 and 190 < max(rows) < 200
