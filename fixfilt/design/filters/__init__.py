"""The stage types, a file for each family, and their floating-point design."""
