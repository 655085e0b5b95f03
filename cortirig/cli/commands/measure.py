from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import RigOption, SetOption, SideOption, print_table, say
from cortirig.cli.visit import ParticipantOption, ask_measurements
from rig.errors import ConfigError, suggest


def command(
    rig: RigOption,
    participant: ParticipantOption,
    side: SideOption = None,
    settings: SetOption = None,
    electrodes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This person's digitised electrodes.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(help="The amplifier that the electrodes belong to, if there are several."),
    ] = None,
) -> None:
    """Show or enter a participant's own measurements, such as --set lever_arm_m=27cm."""
    from rig.config.load import load_rig
    from rig.preflight.calibration import parse_value
    from rig.session.mirror import is_emulated
    from rig.settings import parse_assignments
    from rig.study import measurements
    from rig.study.catalogue import Catalogue
    from rig.study.participants import find_participant

    if not participant.strip():
        raise ConfigError("The participant's ID is empty.", remedy="Give one, such as P01.")
    loaded = load_rig(rig)
    rehearsal = is_emulated(loaded)
    study, wanted = Catalogue.of_rig(loaded), measurements.wanted(loaded)
    home, listed = study.home(participant), find_participant(study.participants, participant)
    side = side or (listed.side if listed else None)
    typed = {key.lower(): text for key, text in parse_assignments(settings).items()}
    if unknown := [key for key in typed if key not in wanted]:
        raise ConfigError(f"This rig uses no {unknown[0]}.", remedy=suggest(unknown[0], wanted))
    if side is None and (typed or (wanted and not electrodes)):
        raise ConfigError(f"{participant}'s arm is not known.", remedy="Add --side left or right.")
    if side and typed:
        values = {
            key: parse_value(text, measurements.QUANTITIES[key].unit) if text else None
            for key, text in typed.items()
        }
        measurements.save_arm(home, side, values, rehearsal)
    if electrodes:
        measurements.save_positions(loaded, home, electrodes, device, rehearsal)
    elif side and not typed:
        ask_measurements(loaded, participant, side)
    own = measurements.read_measurements(loaded, home, side, rehearsal)
    if rehearsal:
        say("This rig is emulated, so what you enter is used only in rehearsals.")
    rows = [
        (key, f"{default:g}", "the rig file's")
        if (value := getattr(own, key)) is None
        else (key, f"{value:g}", f"{study.spelling(participant)}'s {side} arm")
        for key, default in wanted.items()
    ]
    rows += [(f"electrodes of {name}", file, str(home)) for name, file in own.positions.items()]
    if rows:
        print_table(["Measurement", "Value", "From"], rows)
    else:
        say("This rig needs no measurement of the arm, and no electrodes were given.")
