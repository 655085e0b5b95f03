"""What an analysis would leave out, and when in the recording, for a person to look at."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from analysis.analyzer import Analyzer
from analysis.computing import count_epochs
from analysis.methods import Method
from analysis.request import Rejection
from rig.errors import CortirigError
from rig.recording.review import trial_labels


@dataclass(frozen=True)
class Rejected:
    rejection: Rejection
    span_s: tuple[float, float] | None
    """None for a channel, or whatever else has no one time."""


@dataclass(frozen=True)
class Preview:
    """Holds no result, which should not sway whoever marks the data."""

    method: str
    rejected: list[Rejected] = field(default_factory=list)
    bursts_s: list[float] = field(default_factory=list)
    """The EMG onsets that the method found, before any correction."""
    problem: str = ""
    """Why the method stopped. What it had rejected until then is listed."""


def preview(
    analyzer: Analyzer, method: Method, settings: Mapping[str, Any] | None = None
) -> Preview:
    """Runs the method until it has chosen its epochs, so this cannot differ from `analyze`."""
    request, problem = None, ""
    try:
        request = analyzer.request(analyzer.settings_of(method, settings or {})[0], method)
        count_epochs(method, request)
    except CortirigError as error:
        problem = str(error)
    if request is None:
        return Preview(method.name, problem=problem)
    trials = request.recording.trials
    spans = zip(trials["start"], trials["stop"], strict=True)
    places = request.places | dict(zip(trial_labels(trials), spans, strict=True))
    rejected = [
        Rejected(each, None if each.kind == "channel" else places.get(each.name))
        for each in dict.fromkeys(request.rejections)
    ]
    return Preview(method.name, rejected, request.bursts_s, problem)
