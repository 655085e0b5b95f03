import pytest

from rig.config.load import load_rig
from rig.study.participants import read_participants


def test_a_new_study_has_a_rig_and_a_table_that_load(run_cli, tmp_path):
    study = tmp_path / "new" / "Studie ü"
    result = run_cli("init", study, "--amplifier", "BrainProducts", "--protocol", "reach")
    assert result.exit_code == 0
    rig = load_rig(study)
    assert rig.address("eeg").scheme == "brainproducts"
    assert rig.position and rig.data_folder == study / "data"
    assert read_participants(study / "participants.csv") == []


def test_a_rig_is_replaced_only_on_request_and_a_table_never(run_cli, tmp_path):
    (tmp_path / "rig.toml").write_text("ours", encoding="utf-8")
    (tmp_path / "participants.tsv").write_text("participant\nP01\n", encoding="utf-8")
    refused = run_cli("init", tmp_path)
    assert refused.exit_code == 1 and "--overwrite" in refused.stderr
    assert (tmp_path / "rig.toml").read_text(encoding="utf-8") == "ours"
    run_cli("init", tmp_path, "--overwrite")
    assert load_rig(tmp_path).torque
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "participants.tsv",
        "rig.toml",
        "study.toml",
    ]
    assert [p.id for p in read_participants(tmp_path / "participants.tsv")] == ["P01"]


@pytest.mark.parametrize("option", ["--amplifier", "--protocol"])
def test_a_wrong_name_lists_the_choices_and_leaves_nothing(run_cli, tmp_path, option):
    refused = run_cli("init", tmp_path / "study", option, "xyz")
    assert refused.exit_code == 1 and "Choose from" in refused.stderr
    assert not list(tmp_path.iterdir())


def test_what_the_rig_still_lacks_for_a_labs_own_protocol_is_named(run_cli, tmp_path):
    own = tmp_path / "own.py"
    own.write_text(
        "from protocols import rest\n\n"
        "class Own(rest.Rest):\n"
        "    needs = ('skin',)\n"
        "    uses_outputs = classmethod(lambda cls, settings: ('nerve',))\n",
        encoding="utf-8",
    )
    result = run_cli("init", tmp_path / "study", "--protocol", own)
    said = " ".join(result.output.split())
    assert result.exit_code == 0 and "signal skin" in said and "[outputs.nerve]" in said
