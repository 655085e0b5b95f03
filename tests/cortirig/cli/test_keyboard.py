from cortirig.cli.keyboard import KeyReader, typed_in
from rig.operator import Command


def test_keys_are_commands_except_inside_a_note():
    keys = KeyReader()
    assert keys.feed("Pnarm spz") == [Command("pause")]
    assert keys.feed("\x7fasm\rc") == [Command("note", "arm spasm"), Command("continue")]


def test_escape_stops_but_not_from_a_note_or_an_arrow_key():
    keys = KeyReader()
    assert keys.feed("\x1b[D") == keys.feed("nx") == keys.feed("\x1b") == []
    assert keys.feed("\x1b") == [Command("stop")]


def test_a_windows_console_gives_accents_and_leaves_out_arrows():
    records = bytes.fromhex(
        "0100 0000 01000000 0100 3000 0b00 e000 00000000"  # à goes down
        "0100 0000 00000000 0100 3000 0b00 e000 00000000"  # and up
        "0100 0000 01000000 0200 4200 3000 6200 00000000"  # b, repeated
        "0100 0000 01000000 0100 2500 4b00 0000 00010000"  # left arrow
        "0200 0000 05000700 0100 0000 0000 6300 00000000"  # the mouse
        "0100 0000 00000000 0100 1200 3800 b500 00000000"  # Alt is let go after 0181
    )
    assert typed_in(records) == "àbbµ"


def test_the_participants_buttons_are_no_commands_and_confirm_no_pulse():
    reader = KeyReader({"d": "down", "c": "confirm"})
    reader.outputs, reader.task_takes_responses = ["tms", "nerve"], True
    assert reader.feed("dcp") == [Command("pause")]
    assert reader.feed("o1") == []
    assert reader.feed("f") == [Command("arm_output", "nerve")]


def test_an_output_is_armed_only_after_a_confirmation_and_pause_always_works():
    keys = KeyReader()
    assert keys.feed("oytyx") == []  # The rig has no outputs.
    keys.outputs = ["tms"]
    assert keys.feed("oon") == keys.feed("y") == keys.feed("o") == keys.feed("\x1b") == []
    assert keys.feed("opy") == [Command("pause")]
    assert keys.feed("OYtyx") == [
        Command("arm_output", "tms"),
        Command("test_pulse", "tms"),
        Command("disarm_output"),
    ]
    keys.outputs = ["tms", "nerve"]
    assert keys.feed("oyo2") == [Command("arm_output", "nerve")]
    assert keys.feed("nox\x10\r") == [Command("pause"), Command("note", "ox")]
