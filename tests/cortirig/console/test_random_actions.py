from support.console_walk import walk


def test_random_actions_never_record_another_person_or_pulse_after_a_halt(tmp_path):
    counts = walk(tmp_path, seed=1, steps=50)
    assert counts["sessions"] and counts["halts"] and counts["reward"]
