"""Limits on the size of a panel, checked before anything of that size is allocated."""

from bstc_sklearn._numerics.memory import check_memory

MAX_PERIODS = 100_000
MAX_CELLS = 50_000_000
_MAX_FORECAST_ROWS = 20_000_000
_BYTES_A_FORECAST_ROW = 400  # the tables, and the working arrays of the costliest competitor


def check_cells(n_areas: int, n_periods: int) -> None:
    """Refuse a grid of areas by periods that is too large to hold."""
    if n_areas * n_periods > MAX_CELLS:
        raise ValueError(
            f"{n_areas:,} areas by {n_periods:,} periods (gaps included) make "
            f"{n_areas * n_periods:,} cells, and the limit is {MAX_CELLS:,}. Check the time labels "
            "for a stray value, or use fewer areas or coarser periods."
        )


def check_forecast(n_areas: int, horizon: int) -> None:
    """Refuse a forecast whose table is too large to make."""
    n_rows, what = n_areas * horizon, f"A forecast of {n_areas:,} areas over {horizon:,} periods"
    advice = "Lower horizon, or call predict with the rows that you need."
    if n_rows > _MAX_FORECAST_ROWS:
        raise ValueError(
            f"{what} has {n_rows:,} rows, and the limit is {_MAX_FORECAST_ROWS:,}. {advice}"
        )
    check_memory(n_rows * _BYTES_A_FORECAST_ROW, what, advice)


def check_length(length: int, where: str) -> None:
    """Refuse more steps than the limit."""
    if length > MAX_PERIODS:
        raise ValueError(
            f"The time labels in {where} need {length:,} steps, and the limit is {MAX_PERIODS:,}. "
            "Look for a stray label, or round them to whole periods, as with .dt.to_period('M')."
        )
