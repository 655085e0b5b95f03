"""Overlap of muscles' coherence maps, torque coupling and co-activation (Yao and Dewald 2006)."""

from analysis.overlap.index import OverlapEstimate, coherence_maps, estimate_overlap, overlap_index
from analysis.overlap.traces import emg_envelope, refine_onset

__all__ = [
    "OverlapEstimate",
    "coherence_maps",
    "emg_envelope",
    "estimate_overlap",
    "overlap_index",
    "refine_onset",
]
