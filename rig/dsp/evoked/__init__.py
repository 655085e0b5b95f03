"""Responses of a muscle to a stimulus. The live sweeps and the method `mep` share these."""
