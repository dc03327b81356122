"""Word lengths of coefficients."""
