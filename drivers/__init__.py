"""Device drivers: bytes in, sample blocks out."""
