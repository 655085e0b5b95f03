"""The protocol that the manual builds."""

from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs" / "own-protocol.md"
RAMP_AND_HOLD = _PAGE.read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]


def write_protocol(folder, old="", new=""):
    assert old in RAMP_AND_HOLD
    path = folder / "ramp_and_hold.py"
    path.write_text(RAMP_AND_HOLD.replace(old, new, 1), encoding="utf-8")
    return path
