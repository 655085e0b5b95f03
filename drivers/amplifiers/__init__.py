"""EEG and EMG amplifiers, read from their vendors' recording programs over TCP."""
