"""TTL triggers: sending them, and finding them again in what devices recorded."""
