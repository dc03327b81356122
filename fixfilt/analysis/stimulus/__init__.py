"""Test signals for the analysis and for verification, and the worst-case input."""
