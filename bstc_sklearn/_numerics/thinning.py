"""Which draws to keep of a long run."""

import numpy as np


def evenly_spaced(total: int, n: int) -> np.ndarray:
    """Give ``n`` positions below ``total``."""
    return (2 * np.arange(n) + 1) * total // (2 * n)
