"""The least and greatest error that one cause adds to the output, in LSB of the output."""

ErrorRange = tuple[float, float]


def worst(*ranges: ErrorRange) -> float:
    """The largest size that the sum of these errors can have."""
    return max(-sum(low for low, _ in ranges), sum(high for _, high in ranges))
