"""Autoregressive EEG-EMG coherence during reaching (Fang et al. 2009).

model      bivariate fits of many pairs at once, and their spectra
coherence  time-frequency coherence, the choice of an order, band power
chance     the same with the trials re-paired
behaviour  path deviation and force
declaration, prepare, measure, reaches, pipeline, figures: from a recording to a report
"""

from analysis.ar_coherence.behaviour import force_along_path, lateral_deviation
from analysis.ar_coherence.chance import repair_trials
from analysis.ar_coherence.coherence import Windows, ar_coherence, choose_order, scaled_band_power
from analysis.ar_coherence.model import fit_pairs, pair_spectra, stabilise

__all__ = [
    "Windows",
    "ar_coherence",
    "choose_order",
    "fit_pairs",
    "force_along_path",
    "lateral_deviation",
    "pair_spectra",
    "repair_trials",
    "scaled_band_power",
    "stabilise",
]
