"""Structures turn a designed filter into equations. Importing one registers it with `realize`.

Cascades of second-order sections are registered by `sizing.sections.cascade`, which picks among
the forms in `forms/`.
"""

from fixfilt.structures import cic, fir, lpf

__all__ = ["cic", "fir", "lpf"]
