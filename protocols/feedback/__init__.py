"""The parts of the neurofeedback protocol: its settings, guards, calibration and feedback."""
