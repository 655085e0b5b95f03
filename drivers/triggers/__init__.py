"""Trigger outputs: the boxes and ports that put TTL codes on the cable."""
