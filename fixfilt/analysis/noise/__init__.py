"""Rounding noise, predicted and measured."""
