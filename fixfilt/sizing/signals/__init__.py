"""Word lengths of signals."""
