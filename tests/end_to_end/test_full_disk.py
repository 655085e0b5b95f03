"""The system itself refuses to write, as on a full disk."""

import os
import subprocess

import rig
from support.platforms import posix_only
from support.processes import CORTIRIG, emulator, free_port

LIMIT_BYTES = 400_000


@posix_only("a limit on the size of a file")
def test_a_refused_write_stops_cleanly_and_what_was_written_is_recovered(tmp_path, run_cli):
    import resource

    url, path = f"biosemi://127.0.0.1:{free_port()}", tmp_path / "r.h5"
    with emulator(url):
        run = subprocess.run(
            [CORTIRIG, "record", url, "--seconds", "60", "--out", path],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (LIMIT_BYTES,) * 2),
            env={**os.environ, "HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
        )
    assert run.returncode == 1 and "Traceback" not in run.stderr, run.stderr
    assert "cannot be written" in run.stdout + run.stderr
    if not path.exists():
        assert "cortirig recover" in run.stderr
        assert run_cli("recover", path).exit_code == 0
    with rig.open_recording(path) as recording:
        assert len(recording.streams["eeg"]) * 41 * 4 > 0.8 * LIMIT_BYTES
