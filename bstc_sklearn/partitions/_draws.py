"""Checking draws and labels, and counting how they overlap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_BLOCK_VALUES = 2**18


def check_draws(draws: ArrayLike) -> np.ndarray:
    """Return the draws as (n_draws, n_areas), pooling chains. Large inputs are not copied."""
    try:
        values = np.asarray(draws)
    except ValueError as error:
        raise ValueError("Every draw must have one label for each area.") from error
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(
            "draws must have the shape (n_draws, n_areas) or (n_chains, n_draws, n_areas), and "
            f"not be empty; got {values.shape}. Give a single partition as [labels]."
        )
    values = values.reshape(-1, values.shape[-1])
    if values.dtype.kind in "iub":
        return values
    if pd.isna(values).any():
        raise ValueError("draws has missing labels.")
    if values.dtype.kind == "O":  # as pandas' nullable integers arrive
        values = np.array(values.tolist())
    if values.dtype.kind == "f" and np.isfinite(values).all() and (values % 1 == 0).all():
        return values
    if values.dtype.kind not in "iu":
        raise ValueError(f"draws must hold integer labels; got other {values.dtype} values.")
    return values


def check_labels(labels: ArrayLike, areas: pd.Index | None = None) -> np.ndarray:
    """Code one partition as 0, 1, ... A Series is first put in the order of ``areas``."""
    if isinstance(labels, pd.Series) and areas is not None and not labels.index.equals(areas):
        unmatched = areas.symmetric_difference(labels.index, sort=False)
        if len(unmatched) or labels.index.has_duplicates:
            raise ValueError(
                "Labelled inputs must name the same areas, once each; in one of them only: "
                f"{unmatched[:5].tolist()}. Pass plain arrays to match by position."
            )
        labels = labels.reindex(areas)
    values = np.asarray(labels)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"labels must have the shape (n_areas,); got {values.shape}.")
    codes = pd.factorize(values)[0]
    if (codes < 0).any():
        raise ValueError(f"labels has a missing value at position {np.argmin(codes)}.")
    return codes


def check_labels_and_draws(labels: ArrayLike, draws: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Check one partition against the draws that it is to be compared with."""
    is_labelled = isinstance(draws, pd.DataFrame)
    codes = check_labels(labels, getattr(draws, "columns", None) if is_labelled else None)
    values = check_draws(draws)
    if len(codes) != values.shape[1]:
        raise ValueError(
            f"labels has {len(codes)} areas, but draws has {values.shape[1]} (its last axis)."
        )
    return codes, values


def coded_blocks(draws: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a few draws at a time, with the clusters of each numbered 0, 1, ... without gaps."""
    n_rows = max(1, _BLOCK_VALUES // draws.shape[1])
    for start in range(0, len(draws), n_rows):
        block = draws[start : start + n_rows]
        order = np.argsort(block, axis=1, kind="stable")
        ascending = np.take_along_axis(block, order, axis=1)
        ranks = np.zeros(block.shape, dtype=np.int64)
        np.cumsum(ascending[:, 1:] != ascending[:, :-1], axis=1, out=ranks[:, 1:])
        codes = np.empty_like(ranks)
        np.put_along_axis(codes, order, ranks, axis=1)
        yield codes


def codes_by_area(draws: np.ndarray) -> np.ndarray:
    """Code all draws as (n_areas, n_draws), in the smallest type: nearly always one byte."""
    codes = np.zeros(draws.shape[::-1], dtype=np.uint8)
    start = 0
    for block in coded_blocks(draws):
        needed = np.promote_types(codes.dtype, np.min_scalar_type(block.max()))
        codes = codes.astype(needed, copy=False)
        codes[:, start : start + len(block)] = block.T
        start += len(block)
    return codes


def distinct_across_draws(codes: np.ndarray) -> np.ndarray:
    """Shift the non-negative codes of each draw so that no two draws share one."""
    return codes + (codes.max() + 1) * np.arange(len(codes))[:, None]


def cluster_sizes(codes: np.ndarray) -> np.ndarray:
    """Give, for (n_draws, n_areas) codes, the size of the cluster that each entry is in."""
    keys = distinct_across_draws(codes)
    if keys.max() > 16 * keys.size:  # a table of all possible keys would be mostly empty
        keys = np.unique(keys, return_inverse=True)[1].reshape(codes.shape)
    return np.bincount(keys.ravel())[keys]


def overlap_sizes(labels: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Count, for each draw and area, the areas that are with it in both that draw and labels."""
    return cluster_sizes(codes * (labels.max() + 1) + labels)
