"""Motor evoked potentials. The estimators are in `rig.dsp.evoked`, which the live sweeps share."""
