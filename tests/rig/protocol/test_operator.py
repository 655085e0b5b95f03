import pytest

from rig.cues.values import Countdown, Instruction
from support.bench import Bench


def holding(**settings):
    return Bench("abduction-hold", **{"trials": 2, "rest_s": 20, "hold_s": 2, **settings})


def test_a_pause_ends_the_trial_which_is_repeated_after_a_full_rest():
    bench = holding().run("hold")
    assert bench.command("pause")
    assert (bench.wait(5).cue, bench.protocol.state) == (Instruction("paused"), "paused")
    assert bench.command("continue")
    assert bench.cue == Countdown(15)
    assert [(t.number, t.outcome) for t in bench.run().trials] == [
        (1, "paused"),
        (1, "completed"),
        (2, "completed"),
    ]


@pytest.mark.parametrize("state", ["hold", "completed", "closing"])
def test_a_discarded_trial_is_kept_and_repeated(state):
    bench = holding(trials=1, max_failures=0).run(state)
    assert bench.command("discard")
    assert [(t.outcome, t.valid) for t in bench.run().trials] == [
        ("discarded", False),
        ("completed", True),
    ]
    assert bench.protocol.ending == "completed"


def test_skip_shortens_a_break_but_never_a_trial():
    bench = Bench("reach", trials=2, block_trials=1).run("reach")
    assert not bench.command("skip")
    began = bench.run("break").now
    assert bench.command("skip")
    assert bench.run("go").now - began < 2


def test_a_paused_break_goes_on_where_its_clock_stands():
    bench = Bench("reach", trials=2, block_trials=1).run("break")
    left_s = bench.cue.remaining_s
    bench.command("pause")
    bench.wait(30).command("continue")
    assert bench.cue == Countdown(left_s - 30, "break")


def test_stop_keeps_the_open_trial():
    bench = holding().run("hold")
    assert bench.command("stop")
    assert (bench.protocol.ending, bench.outcomes) == ("stopped", ["stopped"])
    assert not any(map(bench.command, ["continue", "discard", "pause", "skip", "stop"]))


def test_a_fault_spoils_a_trial_that_had_just_ended():
    bench = holding().run("completed").wait(1)
    bench.protocol.spoil(bench.now - 1.5, bench.now)
    assert bench.run().outcomes == ["device_fault", "completed", "completed"]


def test_instructions_that_a_pause_cut_short_are_shown_again():
    bench = holding().wait(1)
    assert bench.command("pause") and bench.command("continue")
    assert bench.cue == Instruction("hold_instructions")
    assert bench.run().outcomes == ["completed"] * 2
