from typing import Annotated

import typer

from cortirig.cli.common import SetOption, print_table, protocol_names, say
from rig.errors import ConfigError


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="A protocol's name, or a .py file.",
            autocompletion=protocol_names,
        ),
    ] = None,
    assignments: SetOption = None,
) -> None:
    """List the protocols, or show one's settings, duration and state diagram."""
    if name is not None:
        _show(name, assignments)
    elif assignments:
        raise ConfigError("--set changes one protocol's settings. Name the protocol.")
    else:
        _list()


def _list() -> None:
    from rig.protocol import describe
    from rig.protocol.loading import load_protocol, protocol_names

    rows = []
    for name in protocol_names():
        try:
            cls = load_protocol(name).cls
            settings = cls.Settings.parse({}, name)
            rows.append((name, describe.duration(cls, settings), describe.summary(cls)))
        except Exception as error:  # Another package's faulty protocol must not hide the rest.
            rows.append((name, "", f"Cannot be loaded: {error}"))
    print_table(["Protocol", "Duration", "Task"], rows)
    say("\nFor settings and states: cortirig protocols NAME")


def _show(name: str, assignments: list[str] | None) -> None:
    from rig.protocol import describe
    from rig.protocol.loading import load_protocol
    from rig.settings import parse_assignments

    cls = load_protocol(name).cls
    settings = cls.Settings.parse(parse_assignments(assignments), cls.name)
    needs = [*cls.signals_used(settings)] or ["a force or a torque"] * cls.uses_mvt(settings)
    needs += ["an MVT calibration"] * cls.uses_mvt(settings)
    if sweeps := cls.sweep_request(settings):
        needs += ["a muscle", *["a stimulator's trigger"] * (sweeps.events == ("stimulator",))]
    needs += [f"the output {name}" for name in cls.uses_outputs(settings)]
    features = cls.live_features(settings).values()
    needs += ["EEG"] * any(hasattr(feature, "site") for feature in features)
    needs += ["a muscle"] * any(getattr(one, "muscle", None) is not None for one in features)
    triggers = sorted(cls.triggers.items(), key=lambda item: item[1])
    say(f"{cls.name}: {describe.summary(cls)}".removesuffix(": ") + "\n")
    say(f"Duration without failed trials: {describe.duration(cls, settings)}")
    say(f"Needs: {', '.join(dict.fromkeys(needs)) or 'no sensor'}")
    say(f"Triggers: {', '.join(f'{code} {label}' for label, code in triggers) or 'none'}")
    say(f"Analyses: {', '.join(cls.analyses) or 'none by default'}\n")
    print_table(["Setting", "Value", "Meaning"], describe.setting_rows(settings))
    say("\nStates:\n")
    say("\n".join(describe.diagram(cls)))
