"""One module per method: its measures, and the group tests and figures of its paper."""

from analysis.study.papers import ar_coherence, coherence, erd, mplv, multitaper, overlap
from analysis.study.papers.base import Paper

PAPERS: dict[str, Paper] = {
    "coherence": coherence.PAPER,
    "mplv": mplv.PAPER,
    "overlap": overlap.PAPER,
    "ar-coherence": ar_coherence.PAPER,
    "erd": erd.PAPER,
    "multitaper": multitaper.PAPER,
}
