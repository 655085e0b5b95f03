"""The recording: a journal while the session runs, an HDF5 file afterwards."""
