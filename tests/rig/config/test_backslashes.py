import json
import sys

import pytest

from rig.config.load import load_rig, parse_rig
from rig.preflight.storage import check_storage
from rig.system.disk import Disk

RIG = 'mains_hz = 50\ndata_dir = {}\n[devices.eeg]\nurl = "biosemi://127.0.0.1:8888"\n'
PATHS = [
    r"C:\recordings",
    r"C:\Users\lab\new data",
    r"D:\u2024",
    r"D:\Müller\todo",
    "E:\\",
    "C:\\backup\\",
    r"\\server\raw\tests",
    r"data\raw",
    r"..\new",
    r"C:\#1\a",
]


@pytest.mark.parametrize("path", PATHS)
def test_a_path_means_what_was_typed_however_it_is_quoted(path):
    for quoted in (f'"{path}"', f"“{path}”", f"'{path}'", json.dumps(path)):
        for rest in ("", '  # not "D:\\temp"'):
            rig = parse_rig(RIG.format(quoted + rest))
            assert rig.data_dir == parse_rig(rig.text).data_dir == path


def test_escapes_in_words_keep_their_meaning():
    texts = '[display.texts]\nrelax = "Relax:\\nlet \\"go\\""\nwait = "A\\tB\\n\\u00b5"\n'
    rig = parse_rig(RIG.format('"data"') + texts)
    assert rig.display.texts == {"relax": 'Relax:\nlet "go"', "wait": "A\tB\nµ"}


def test_a_backslash_separates_folders_on_every_system(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG.format(r'"data\raw"'), encoding="utf-8")
    assert load_rig(tmp_path).data_folder == tmp_path / "data" / "raw"


def test_a_plugin_is_found_in_a_folder_on_every_system(tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "empty.py").touch()
    rig = parse_rig(RIG.format('"data"') + r'plugin = ".\new\empty.py"', tmp_path / "rig.toml")
    assert rig.address("eeg").plugin == tmp_path / "new" / "empty.py"


def test_the_disk_check_tries_the_folders_that_are_still_to_be_made(tmp_path):
    impossible = "what?" if sys.platform == "win32" else "x" * 300
    for name, status in (("new", "pass"), (impossible, "fail"), ("sub/Q:/raw", "fail")):
        check = next(check_storage(Disk(), tmp_path / "data" / name, [None], 60))
        assert check.status == status
    assert not list(tmp_path.iterdir())
