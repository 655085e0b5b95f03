"""Lab Streaming Layer: any stream in, and events and samples out."""
