"""The study tasks, each a state machine with its settings."""
