import subprocess
import sys

import pytest

from support.platforms import linux_only
from support.processes import cortirig

pytestmark = linux_only("Qt brings all that it needs elsewhere")


@pytest.mark.parametrize("library", ["libxkbcommon.so.0", "libxcb-cursor.so.0"])
def test_a_missing_system_library_is_named_with_its_packages(tmp_path, library):
    (tmp_path / library).touch()
    run = cortirig(
        "console",
        "--simulate",
        LD_LIBRARY_PATH=str(tmp_path),
        DISPLAY=":none",
        QT_QPA_PLATFORM=None,
        WAYLAND_DISPLAY=None,
    )
    assert run.returncode == 1 and "Traceback" not in run.stderr, run.stderr
    assert "system's libraries" in run.stderr and "apt install libegl1" in run.stderr


def test_a_computer_without_fonts_gets_one(tmp_path, monkeypatch, qt):
    (tmp_path / "fonts.conf").write_text("<fontconfig/>", encoding="utf-8")
    monkeypatch.setenv("FONTCONFIG_FILE", str(tmp_path / "fonts.conf"))
    code = (
        "from cortirig.console.app import application; from PyQt6.QtGui import QFontMetrics\n"
        "app = application(); print(QFontMetrics(app.font()).inFontUcs4(ord('µ')))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8") == "True\n"
