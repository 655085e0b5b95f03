"""Resting EEG: its spectra, the symmetry of the hemispheres and the delta/alpha ratio."""
