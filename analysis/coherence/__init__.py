"""Welch magnitude-squared coherence, phase and cumulant density between any two channels."""

from analysis.coherence.estimate import CrossSpectrum, welch_coherence

__all__ = ["CrossSpectrum", "welch_coherence"]
