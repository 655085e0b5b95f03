import pytest

from support import command_walk, study_walk


@pytest.mark.parametrize("seed", range(10))
def test_no_history_of_a_folder_loses_a_sample_or_borrows_a_target(tmp_path, seed):
    assert study_walk.walk(tmp_path, seed)["sessions: complete"]


def test_all_commands_agree_on_person_arm_visit_allocation_and_marks(tmp_path):
    counts = command_walk.walk(tmp_path, seed=0)
    assert counts["labels checked"] and counts["allocations checked"]
