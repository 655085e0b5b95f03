"""Device emulators and the virtual participant."""
