"""The sweep panel, fed by a real session's messages."""

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtTest import QTest

from cortirig.console.live.feed import LiveFeed
from cortirig.console.live.sweeps import SweepPanel
from cortirig.console.outbox import Outbox
from cortirig.console.wire import MessageDecoder
from mocks import simulate
from support.console import press, wait_for


def test_the_latest_sweep_is_drawn_over_the_earlier_ones_also_after_reattaching(tmp_path):
    outbox, feed = Outbox(), LiveFeed()
    simulate(
        "mep", tmp_path / "s.h5", settings={"instructions_s": 0, "trials": 2}, observers=[outbox]
    )
    outbox.drain(essentials_only=True)
    for message in MessageDecoder().feed(outbox.history()):
        feed.take(message)
    panel = SweepPanel(feed)
    panel.refresh()
    first, last = (sweep["wrist_extensor"] for sweep in feed.sweeps)
    for curve, part in ((panel.earlier, first), (panel.latest, last)):
        times_ms, values_uv = curve.getData()
        in_window = values_uv[(times_ms >= 10) & (times_ms <= 60)]
        assert np.ptp(in_window) == pytest.approx(part.amplitude_uv, abs=0.2)
    assert panel.reading.text().startswith(
        f"{last.amplitude_uv:.0f} µV, {last.latency_ms:.1f} ms, "
    )
    assert panel.intensity.text() == "Recorded intensity: 60 %MSO"


def test_the_intensity_field_takes_numbers_and_leaves_letters_to_the_shortcuts():
    panel, entered, paused = SweepPanel(LiveFeed()), [], []
    panel.intensity_entered.connect(entered.append)
    QShortcut(QKeySequence("P"), panel).activated.connect(lambda: paused.append(True))
    panel.show()
    press(panel, Qt.Key.Key_I)
    wait_for(panel.entry.hasFocus)
    QTest.keyClicks(panel.entry, "5p5")
    QTest.keyClick(panel.entry, Qt.Key.Key_Return)
    assert (entered, paused) == (["55"], [True])
    panel.close()
