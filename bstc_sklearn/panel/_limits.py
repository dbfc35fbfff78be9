"""Limits on the size of a panel, checked before anything of that size is allocated."""

MAX_PERIODS = 100_000
MAX_CELLS = 50_000_000


def check_cells(n_areas: int, n_periods: int) -> None:
    """Refuse a grid of areas by periods that is too large to hold."""
    if n_areas * n_periods > MAX_CELLS:
        raise ValueError(
            f"{n_areas:,} areas by {n_periods:,} periods (gaps included) make "
            f"{n_areas * n_periods:,} cells, and the limit is {MAX_CELLS:,}. Check the time labels "
            "for a stray value, or use fewer areas or coarser periods."
        )
