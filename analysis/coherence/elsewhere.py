"""A source that is displaced, or lies in a sulcus, shows beside the electrodes that are tested."""

import numpy as np

from analysis.coherence.pairs import PairPlan
from analysis.report.words import list_text, muscle_text
from rig.dsp.coherence import Spectra, coherence

_ALPHA = 0.01  # strict, since it is a second look at the same data
_NAMED = 4  # a source in a sulcus has two poles


def hint(plan: PairPlan, electrodes: Spectra, sources: Spectra) -> str | None:
    """A sentence on the untested electrodes that are coherent beyond chance, if any are."""
    if plan.eeg is None or not plan.sources:
        return None
    shared = coherence(electrodes, sources)
    own, other = (np.abs(one) ** 2 for one in (electrodes, sources))
    # Against a random phase in each segment, which allows for amplitudes that rise together.
    chance = np.einsum("nef,nsf->esf", own, other) + 1e-300
    scores = np.nan_to_num(shared * own.sum(axis=0)[:, np.newaxis] * other.sum(axis=0) / chance)
    scores[[row for row in plan.paired_rows if row < len(scores)]] = 0
    scores[:, [not source.is_emg for source in plan.sources]] = 0
    source = int(scores.max(axis=(0, 2)).argmax())
    passed = np.flatnonzero(scores[:, source].max(axis=1) > np.log(scores.size / _ALPHA))
    if not len(passed):
        return None
    peaks = np.nanmax(shared[passed, source], axis=1)
    named = [f"{plan.eeg.names[passed[k]]} ({peaks[k]:.2f})" for k in np.argsort(-peaks)[:_NAMED]]
    return (
        f"Electrodes that were not tested are coherent with the "
        f"{muscle_text(plan.sources[source].name)}, most of all {list_text(named)}. The source may "
        "be displaced or lie in a sulcus; the method coupling searches the whole scalp, and checks "
        "for artefacts."
    )
