"""Absurd sizes get a quick refusal that names the remedy."""

import pytest

from mocks.simulation import simulate
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.errors import ConfigError
from rig.protocol.loading import load_protocol, protocol_names
from rig.study.plan import load_plan


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a = " + "{b = " * 3000 + "1" + "}" * 3000, "nested"),
        ("a = " + "[\n" * 5000 + "]\n" * 5000, "nested"),
        ("[" + "a." * 5000 + "a]", "nested"),
        ("a." * 5000 + "a = 1", "nested"),
        ("seed = " + "9" * 5000, "digits"),
    ],
    ids=["lists", "tables", "lines", "heading", "key", "number"],
)
def test_an_oversized_rig_file_or_plan_is_refused(line, words, tmp_path):
    with pytest.raises(ConfigError, match=rf"rig\.toml, line \d+: .*{words}"):
        parse_rig(f"{line}\n{rig_text()}")
    (tmp_path / "study.toml").write_text(f"format = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(ConfigError, match=rf"study\.toml, line \d+: .*{words}"):
        load_plan(tmp_path)


def test_no_protocol_takes_two_thousand_million_trials():
    counted = [load_protocol(name).cls for name in protocol_names()]
    counted = [cls for cls in counted if "trials" in cls.Settings.model_fields]
    assert len(counted) > 5
    for cls in counted:
        with pytest.raises(ConfigError, match="trials"):
            cls.Settings.parse({"trials": "2000000000"}, cls.name)


@pytest.mark.parametrize("seed", [2**63, 10**400, -1], ids=["2**63", "10**400", "negative"])
def test_a_seed_out_of_range_is_refused_before_anything_is_written(seed, tmp_path):
    with pytest.raises(ConfigError, match="seed is out of range"):
        simulate("abduction-hold", tmp_path / "s.h5", seed=seed)
    assert not list(tmp_path.iterdir())
