"""Recorded output against the model, and the fault that explains a difference."""
