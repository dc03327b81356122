"""Structures turn a designed filter into equations. Importing one registers it with `realize`."""

from fixfilt.structures import cic, fir, lpf

__all__ = ["cic", "fir", "lpf"]
