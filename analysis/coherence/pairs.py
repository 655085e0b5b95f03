"""Which signals are paired: `--pair`, else electrodes with muscles, else muscles with muscles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from analysis.report.words import muscle_text
from analysis.request import AnalysisError, Request
from analysis.steps import channels, sides
from analysis.steps.channels import EegChannels, Reference, Source
from analysis.steps.intervals import Interval
from rig.advice import to_analyse_otherwise
from rig.body.electrodes import electrode_positions, standard_name
from rig.errors import CortirigError, suggest


@dataclass
class PairPlan:
    """What to read and pair. Rows count the electrodes of `eeg` first, then the sources."""

    sources: list[Source]
    eeg: EegChannels | None = None
    weights: NDArray[np.float64] | None = None
    referencing: str = "left with its recorded reference"
    pairs: list[tuple[int, int]] = field(default_factory=list)
    eeg_rows: list[int] = field(default_factory=list)
    """The paired rows that are EEG, and so are screened for artefacts."""
    untested: list[str] = field(default_factory=list)
    """The wanted sites that have no usable electrode."""
    names: list[str] = field(init=False)
    labels: list[str] = field(init=False)
    """Names for people."""
    relations: list[dict[str, str | None]] = field(init=False)

    def __post_init__(self) -> None:
        self.names = [*(self.eeg.names if self.eeg else []), *(one.name for one in self.sources)]
        self.labels = [muscle_text(name) for name in self.names]
        self.relations = [{"relation": None, "lesion_relation": None} for _ in self.names]

    def is_muscle(self, row: int) -> bool:
        first = len(self.names) - len(self.sources)
        return row >= first and self.sources[row - first].is_emg

    @property
    def paired_rows(self) -> list[int]:
        return sorted({row for pair in self.pairs for row in pair})


def plan_pairs(
    request: Request,
    intervals: Sequence[Interval],
    sites: Sequence[str],
    reference: Reference | None,
) -> PairPlan:
    if request.pair:
        return _named_pair(request, intervals, request.pair, reference or "recorded")
    streams = request.recording.streams.values()
    muscles = channels.declared_muscles(request)
    if muscles and any(electrode_positions(channels.eeg_layout(request, one)) for one in streams):
        return _electrodes_with_muscles(request, intervals, sites, reference or "average")
    if len(muscles) >= 2:
        plan = PairPlan(channels.choose_muscles(request, intervals))
        plan.pairs = list(combinations(range(len(plan.sources)), 2))
        if not plan.pairs:
            faults = "; ".join(f"{each.name} {each.reason}" for each in request.rejections)
            raise AnalysisError(
                f"Only one muscle is usable: {faults}.",
                remedy=to_analyse_otherwise("Name two with --pair A B."),
            )
        return plan

    voltages = [
        f"{stream.name}/{channel.name}"
        for stream in streams
        for channel in stream.info.channels
        if channel.kind in ("eeg", "emg") or (channel.kind == "misc" and channel.unit == "V")
    ]
    if len(voltages) == 2 and not request.emg:
        return _named_pair(request, intervals, (voltages[0], voltages[1]), "recorded")
    other_way = (
        "a second muscle with another --emg, or the cap as in --set montage=biosemi128"
        if request.emg
        else "the EMG to pair with the EEG with --emg"
    )
    raise AnalysisError(
        "The file has no obvious pair for coherence.",
        remedy=to_analyse_otherwise(
            "Name two channels with --pair A B, or "
            f"{other_way}. {suggest('', channels.data_channels(request))}"
        ),
    )


def _electrodes_with_muscles(
    request: Request, intervals: Sequence[Interval], sites: Sequence[str], reference: Reference
) -> PairPlan:
    muscles = channels.choose_muscles(request, intervals)
    eeg = channels.choose_eeg(request, intervals)
    plan = PairPlan(muscles, eeg, *channels.reference_weights(request, eeg, reference))
    problems = []
    for site in sites:
        try:
            row = eeg.row(site, plan.weights)
        except CortirigError as error:
            problems.append(str(error))
            plan.untested.append(site)
            request.warn(f"{site} is left out. {error}")
            continue
        if row not in plan.eeg_rows:
            plan.eeg_rows.append(row)
            _name_side(request, plan, row, standard_name(site))
    if not plan.eeg_rows:
        raise AnalysisError(
            " ".join(problems),
            remedy=to_analyse_otherwise("Name others as in --set sites=FC1,FC2."),
        )
    plan.eeg_rows.sort(key=lambda row: plan.relations[row]["relation"] != "contralateral")
    first = len(eeg.names)
    plan.pairs = [(row, first + index) for index in range(len(muscles)) for row in plan.eeg_rows]
    return plan


def _named_pair(
    request: Request, intervals: Sequence[Interval], names: tuple[str, str], reference: Reference
) -> PairPlan:
    sources = [channels.find_source(request, name) for name in names]
    if len({(source.stream.name, frozenset(source.channels)) for source in sources}) == 1:
        raise AnalysisError(f"{names[0]} and {names[1]} are one signal. Name two different ones.")
    for source in sources:
        if fault := channels.source_fault(request, source, intervals):
            raise AnalysisError(f"The channel {source.name} {fault}. Choose another.")
    on_scalp = [_is_eeg(source) for source in sources]
    if reference == "recorded" or not any(on_scalp):
        return PairPlan(sources, pairs=[(0, 1)], eeg_rows=[row for row in (0, 1) if on_scalp[row]])

    others = [source for source, is_eeg in zip(sources, on_scalp, strict=True) if not is_eeg]
    eeg = channels.choose_eeg(request, intervals, without=others)
    plan = PairPlan(others, eeg, *channels.reference_weights(request, eeg, reference))
    for source in (source for source in sources if source not in others):
        if source.name not in eeg.names:
            raise AnalysisError(
                f"{source.name} is not a usable scalp electrode, so it cannot be re-referenced. "
                "Use --set reference=recorded."
            )
        plan.eeg_rows.append(_derivation(plan, eeg.names.index(source.name)))
    a, b = (plan.names.index(source.name) for source in sources)
    plan.pairs = [(a, b)]
    return plan


def _is_eeg(source: Source) -> bool:
    info = source.stream.info
    return not source.is_emg and info.channels[info.index(source.channels[0])].kind == "eeg"


def _derivation(plan: PairPlan, row: int) -> int:
    if plan.weights is not None and not plan.weights[row].any():
        raise AnalysisError(f"{plan.names[row]} has too few neighbours for a Laplacian.")
    return row


def _name_side(request: Request, plan: PairPlan, row: int, site: str | None) -> None:
    hemisphere = plan.eeg.hemisphere(row) if plan.eeg else None
    name = plan.names[row]
    where = name if name == site else f"{name} at {site}"
    plan.labels[row] = f"{where} ({sides.describe(request, hemisphere)})"
    plan.relations[row] = {
        "relation": sides.relation(request, hemisphere),
        "lesion_relation": sides.lesion_relation(request, hemisphere),
    }
