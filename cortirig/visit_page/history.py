"""The table that has a column for each visit, and what makes its columns unlike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from analysis.analysed import AnalysisResult
from analysis.report.highlights import highlights
from analysis.report.words import list_text
from cortirig.standing import step_cells
from cortirig.visit_page.sessions import ShownSession
from rig.protocol.adjusting import current_settings
from rig.quality.verdicts import WORDS
from rig.recording.meta import Meta
from rig.recording.task import task_efforts

_UNLIKE_EPOCHS = 1.25
_NO_MATTER = {"seed", "instructions_s"}


class HistoryCell(NamedTuple):
    text: str
    tone: str = ""
    remark: str = ""


@dataclass
class HistoryBlock:
    heading: str
    is_step: bool = False
    rows: dict[str, dict[int, HistoryCell]] = field(default_factory=dict)
    """By label, then by visit."""

    def put(self, label: str, visit: int, cell: HistoryCell) -> None:
        self.rows.setdefault(label, {})[visit] = cell


Visits = Mapping[int, Sequence[ShownSession]]


def blocks(visits: Visits) -> list[HistoryBlock]:
    """Of each planned step its quality and behaviour, and then each of its analyses."""
    found = []
    for name, sessions in _by_step(visits).items():
        step, methods = HistoryBlock(name, is_step=True), dict[str, HistoryBlock]()
        for number, session in sessions.items():
            step.put("Recording", number, _state(session))
            for label, text in session.behaviour.items():
                step.put(label, number, HistoryCell(text))
            for analysis in session.analyses:
                block = methods.setdefault(analysis.method, HistoryBlock(analysis.words.title))
                for one in highlights(analysis):
                    cell = HistoryCell(one.text or "–")
                    if one.text and one.at_chance:
                        cell = HistoryCell(one.text, "dim", "not above chance")
                    elif one.text and one.is_cautioned and not one.is_behaviour:
                        cell = HistoryCell(one.text, "warn", "with a caution")
                    (step if one.is_behaviour else block).put(one.label, number, cell)
                if block.rows:  # Those of behaviour alone stand under their step.
                    block.put("Epochs used", number, HistoryCell(str(analysis.epochs_used), "dim"))
        found += [step, *(block for block in methods.values() if block.rows)]
    for block in found:
        block.rows = {
            label: cells
            for label, cells in block.rows.items()
            if any(cell.text != "–" for cell in cells.values())
        }
    return [block for block in found if set(block.rows) - {"Epochs used"}]


def differences(visits: Visits) -> Iterator[str]:
    """What could pass for a change in the person."""
    for name, sessions in _by_step(visits).items():
        metas = [
            one.stage.record.meta for one in sessions.values() if one.stage.record and one.quality
        ]
        if keys := _unlike([_open_settings(meta) for meta in metas]):
            yield (
                f"{name} was not run in the same way at every visit. These settings differ: {keys}."
            )
        mvts = [meta for meta in metas if meta.protocol == "mvt"]
        setups = [(meta.torque_setup, _sensor_setups(meta)) for meta in mvts]
        if any(setup != setups[0] for setup in setups):
            yield (
                "Strength was measured with different arm lengths, postures or sensor calibrations."
            )
        by_method: dict[str, list[AnalysisResult]] = {}
        for analysis in (each for session in sessions.values() for each in session.analyses):
            by_method.setdefault(analysis.method, []).append(analysis)
        uneven = False
        for method, results in by_method.items():
            if keys := _unlike([one.settings for one in results]):
                yield (
                    f"{name} was not analysed in the same way at every visit. These settings of "
                    f"{method} differ: {keys}."
                )
            counts = [one.epochs_used for one in results]
            matters = any(one.depends_on_epochs for one in results[0].quantities.values())
            uneven |= matters and max(counts) > _UNLIKE_EPOCHS * min(counts)
        if uneven:
            yield (
                f"The results of {name} are based on different numbers of epochs, and fewer "
                "epochs give higher coherence by chance. cortirig study compares equal numbers."
            )


def _by_step(visits: Visits) -> dict[str, dict[int, ShownSession]]:
    """Where the plan has none, the latest recording of each protocol stands for it."""
    steps: dict[str, dict[int, ShownSession]] = {}
    for number, sessions in visits.items():
        for session in sessions:
            if session.stage.record and not session.is_practice:
                own = steps.setdefault(session.stage.step.name, {})
                if number not in own or _rank(session) >= _rank(own[number]):
                    own[number] = session
    return steps


def _rank(session: ShownSession) -> tuple[bool, bool]:
    return session.stage.is_planned, session.stage.state == "done"


def _state(session: ShownSession) -> HistoryCell:
    if session.quality is None:
        return HistoryCell(step_cells(session.stage, {})[1], "fail")
    return HistoryCell(WORDS[session.quality.status], session.quality.status)


def _open_settings(meta: Meta) -> dict[str, Any]:
    """As they were at the session's end."""
    settings = current_settings(meta)
    return {key: value for key, value in settings.items() if key not in meta.hidden_settings}


def _sensor_setups(meta: Meta) -> dict[str, tuple[float, ...]]:
    return {effort.name: effort.setup for effort in task_efforts(meta) if effort.setup}


def _unlike(settings: Sequence[Mapping[str, Any]]) -> str:
    keys = dict.fromkeys(key for one in settings for key in one if key not in _NO_MATTER)
    return list_text(
        key for key in keys if any(one.get(key) != settings[0].get(key) for one in settings)
    )
