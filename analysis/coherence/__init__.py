"""Welch magnitude-squared coherence, phase and cumulant density between any two channels."""

from analysis.coherence.estimate import CrossSpectrum, RunningCoherence, welch_coherence

__all__ = ["CrossSpectrum", "RunningCoherence", "welch_coherence"]
