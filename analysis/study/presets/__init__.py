"""The papers' findings, tests and figures. A method without a preset gets the general ones."""

from collections.abc import Collection
from functools import partial

from analysis import stats
from analysis.study.explore import compare_all
from analysis.study.presets import ar_coherence, erd, feedback, mplv, multitaper, overlap
from analysis.study.presets.base import Preset
from analysis.study.questions.cautions import NUISANCES, Nuisance

PRESETS: dict[str, Preset] = {
    "mplv": mplv.PRESET,
    "overlap": overlap.PRESET,
    "ar-coherence": ar_coherence.PRESET,
    "erd": erd.PRESET,
    "multitaper": multitaper.PRESET,
    "coupling": Preset(describe=partial(compare_all, test=stats.welch_t)),
    "feedback": feedback.PRESET,
}


def preset_of(method: str) -> Preset:
    return PRESETS.get(method, Preset())


def nuisances_of(method: str, measure: str) -> Collection[Nuisance]:
    return preset_of(method).nuisances.get(measure, NUISANCES)
