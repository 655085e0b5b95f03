"""Event-related desynchronisation before a movement (Fu, Daly and Çavuşoğlu 2006).

power         spectra, band power and ERD %
peak          the paper's search, its cross-validation and its test
potential     the movement-related potential, which times the planning interval
scalp_muscle  the paper's rule for tense trials
declaration, timing, prepare, pipeline, figures: from a recording to a report
"""

from analysis.erd.peak import Intervals, cross_validate, desynchronisation_p_value, find_peak
from analysis.erd.potential import find_potential
from analysis.erd.power import band_power, erd_percent, welch_band_power
from analysis.erd.scalp_muscle import muscle_band_power, tense_trials

__all__ = [
    "Intervals",
    "band_power",
    "cross_validate",
    "desynchronisation_p_value",
    "erd_percent",
    "find_peak",
    "find_potential",
    "muscle_band_power",
    "tense_trials",
    "welch_band_power",
]
