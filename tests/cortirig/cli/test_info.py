import numpy as np


def test_a_vendors_file_shows_its_kinds_and_events_and_its_slower_channel_shares_its_clock(
    tmp_path, run_cli
):
    noise = np.random.default_rng(0).normal(0, 0.05, (2000, 2))
    rows = [
        f"{i / 1000:.3f},{fast:.5f},{'' if i % 2 else f'{slow:.5f}'},{7 * (i % 800 == 100)}"
        for i, (fast, slow) in enumerate(noise)
    ]
    path = tmp_path / "arm.csv"
    path.write_text("\n".join(["time (s),EMG1 (mV),EMG2 (mV),trigger", *rows]), "utf-8")
    shown = run_cli("info", path).stdout
    assert "arm_500Hz" in shown and "The session is usable." in shown
    assert "emg (2): EMG1, EMG2" in shown and "Events: 7 (3)" in shown


def test_the_evidence_for_each_kind_and_unit_is_shown(run_cli, tmp_path):
    rows = "".join(f"{k / 500},{np.sin(k):.3f},{np.cos(k):.3f}\n" for k in range(500))
    (tmp_path / "a.csv").write_text("time (s),RFDI,Grip (N)\n" + rows, encoding="utf-8")
    shown = " ".join(run_cli("info", tmp_path / "a.csv", "--unit", "uV").output.split())
    assert "RFDI emg the name V your option" in shown
    assert "Grip force the unit N the file's header" in shown
