import pytest

from support.platforms import linux_only


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--rig", "rig.toml", "--simulate"], "Give either --rig or --simulate"),
        (["--fault", "cable@3"], "Add --simulate"),
        (["--simulate", "--fault", "disk-full@3"], "the console rehearses"),
        (["--rig", "nowhere.toml"], "nowhere.toml"),
        pytest.param(["--simulate"], "no screen", marks=linux_only("a desktop can be missing")),
    ],
)
def test_it_refuses_before_opening_a_window(run_cli, monkeypatch, args, words):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(variable, raising=False)
    result = run_cli("console", *args)
    assert result.exit_code == 1
    assert words in " ".join(result.output.split())
