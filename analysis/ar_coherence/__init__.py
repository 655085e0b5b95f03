"""Autoregressive EEG-EMG coherence during reaching (Fang et al. 2009)."""
