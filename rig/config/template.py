"""The commented rig file that a lab starts from, and that simulations run on."""

from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from rig.config.model import RIG_FORMAT
from rig.errors import ConfigError, suggest
from rig.system.plugins import plugins


class _Study(NamedTuple):
    template: str
    amplifier: str
    cap: int
    rate: int
    biosemi_rate: int
    """BioSemi's rates are powers of two."""
    mains_hz: int


_EMG_SYSTEM = "delsys"
_HOLD = _Study("hold", "biosemi", 32, 2000, 2048, 60)
_SELF_INITIATED = _Study("self_initiated", "biosemi", 160, 1000, 1024, 60)
_WRIST = _Study("wrist", "brainproducts", 64, 500, 512, 50)
_EMG = _Study("emg", "biosemi", 32, 1000, 1024, 60)
_GRIP = _Study("grip", "biosemi", 32, 1000, 1024, 60)
STUDIES = {
    "mvt": _HOLD,
    "abduction-hold": _HOLD,
    "abduction-self-initiated": _SELF_INITIATED,
    "reach": _Study("reach", "neuroscan", 64, 1000, 1024, 60),
    "wrist-cued": _WRIST,
    "wrist-self-paced": _WRIST,
    "emg-hold": _EMG,
    "neurofeedback": _EMG,
    "mep": _Study("mep", "biosemi", 32, 2000, 2048, 60),
    "force-hold": _GRIP,
    "force-tracking": _GRIP,
}


def rig_text(
    protocol: str = "abduction-hold",
    amplifier: str | None = None,
    *,
    six_axis: bool = False,
    emg: str | None = None,
    both_arms: bool = False,
    stimulator: bool = False,
    output: str = "",
) -> str:
    """The rig of a protocol's paper, on that paper's amplifier unless another is named.

    A lab's own protocol gets the rig of the hold; `six_axis` swaps that for the six-axis rig.
    With `emg` the muscles are on that system, beside the amplifier. `both_arms` gives the grip rig
    a second dynamometer. `stimulator` adds a stimulator's trigger, and `output` names the line that
    fires it.
    """
    study = STUDIES.get(protocol, _HOLD)
    if six_axis and study is _HOLD:
        study = _SELF_INITIATED
    name = (amplifier or study.amplifier).strip().lower()
    if emg and emg.strip().lower() != _EMG_SYSTEM:
        raise ConfigError(f"There is no EMG system {emg}.", remedy=f"Give --emg {_EMG_SYSTEM}.")
    if name == _EMG_SYSTEM:
        remedy = f"Give --emg {name}, and name the EEG's amplifier with --amplifier."
        raise ConfigError(f"{amplifier} records no EEG.", remedy=remedy)
    drivers = plugins("drivers")
    if name not in drivers or not (driver := drivers[name].load()).example:
        known = [scheme for scheme, point in drivers.items() if point.load().example]
        raise ConfigError(f"There is no amplifier {amplifier}.", remedy=suggest(name, known))
    # TOML, not HTML, and made of nothing that a user typed: there is nothing to escape.
    templates = Environment(
        loader=PackageLoader("rig", "templates/rig", encoding="utf-8"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template(f"{study.template}.toml.j2").render(
        format=RIG_FORMAT,
        example=driver.example,
        options=driver.Options.model_fields,
        both_arms=both_arms,
        stimulator=stimulator or bool(output) or protocol == "mep",
        output=output,
        delsys=bool(emg),
        biosemi=name == "biosemi",
        cap=study.cap,
        rate=study.biosemi_rate if name == "biosemi" else study.rate,
        mains_hz=study.mains_hz,
    )
