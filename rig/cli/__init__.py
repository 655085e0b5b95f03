"""The `cortirig` command."""
