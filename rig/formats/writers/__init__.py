"""One module per format that a recording can be exported to."""
