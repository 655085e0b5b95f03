"""Wiring in the rig file that could defeat an amplifier's patient isolation."""

from collections.abc import Iterator, Mapping

from rig.config.channels import split_reference
from rig.config.model import Rig
from rig.preflight.check import Check
from rig.streams import StreamInfo


def check_isolation(rig: Rig, layouts: Mapping[str, StreamInfo]) -> Iterator[Check]:
    """A warning for each wire that joins an EEG amplifier's input to another device."""
    amplifiers = {
        name for name, info in layouts.items() if any(c.kind == "eeg" for c in info.channels)
    }
    for name, config in rig.devices.items():
        if not config.shared_channel or config.isolated:
            continue
        own, other = config.shared_channel
        if amplifiers & {name, split_reference(other)[0]}:
            yield Check(
                f"{name}: patient isolation",
                "warn",
                f"One signal is wired to both {name}.{own} and {other}. Without an isolator, that "
                "wire defeats the EEG amplifier's patient isolation. A voltage divider does not "
                "isolate.",
                "Remove the wire before you connect a participant, and use the sync line in place "
                "of shared_channel. If the signal passes through a medical or optical isolator, "
                f"set isolated = true in [devices.{name}].",
            )
