"""What a comparison with the vendor's file found."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "names",
    "order",
    "scale",
    "sign",
    "rate",
    "triggers",
    "loss",
    "samples",
    "channels",
    "overlap",
    "gap",
    "rounding",
    "offset",
    "decimation",
    "reference",
    "filter",
]
Status = Literal["fault", "unchecked", "harmless", "agrees"]
HEADINGS: dict[Status, str] = {
    "fault": "Disagrees",
    "unchecked": "Not proved",
    "harmless": "Harmless",
    "agrees": "Agrees",
}


@dataclass(frozen=True)
class Finding:
    kind: Kind
    status: Status
    text: str
    """Names no file, person or date, so that it can be sent on."""
