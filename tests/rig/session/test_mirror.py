import socket
from contextlib import contextmanager

from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.cues.values import Tone
from rig.recording.lock import exclusive
from rig.session.mirror import CueMirror, announcement_path, emulator_port


@contextmanager
def listening(rig):
    announcement = announcement_path(rig.path)
    with socket.socket(type=socket.SOCK_DGRAM) as listener, exclusive(announcement):
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(10)
        announcement.write_text(str(listener.getsockname()[1]), encoding="ascii")
        yield listener


def test_cues_reach_an_emulator_that_was_restarted(tmp_path):
    rig = parse_rig(rig_text(), tmp_path / "rig.toml")
    with listening(rig):
        mirror = CueMirror(rig, emulator_port(rig))
    assert emulator_port(rig) is None
    with listening(rig) as restarted:
        mirror.trial(None)
        mirror.cue(Tone())
        mirror.close()
        assert b"Tone" in restarted.recv(1024)
