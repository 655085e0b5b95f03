"""Remedies in their reader's terms: options in a terminal, and buttons in the console."""

_is_console = False


def advise_for_console(is_console: bool = True) -> None:
    """For this whole process. The console and its workers call it as they start."""
    global _is_console
    _is_console = is_console


def advice(terminal: str, console: str) -> str:
    return console if _is_console else terminal


def to_resume() -> str:
    return advice(
        "To go on, add --resume to the command that began it.",
        'To go on, choose it on the Participant page and press "Resume it".',
    )


def to_recover(path: object) -> str:
    return advice(
        f'Finish its file with: cortirig recover "{path}"',
        'Choose it on the Participant page and press "Only save what was recorded".',
    )


def to_begin_again() -> str:
    return "You can begin a new session" + advice(" (without --resume).", ".")


def to_calibrate() -> str:
    return "You can calibrate again " + advice("with cortirig mvt.", "on the MVT page.")


def to_name_the_arm() -> str:
    return advice("Give --side left or --side right.", "Choose the arm on the Participant page.")


def to_analyse_otherwise(terminal: str) -> str:
    """The console analyses with the plan's settings, and has no field for other ones."""
    console = (
        "The recording is safe. Look at it on its quality page. To analyse it with other choices, "
        "see Analyses in the manual."
    )
    return advice(terminal, console)
