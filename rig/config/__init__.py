"""The rig file: which devices a lab has, and what is wired to them."""
