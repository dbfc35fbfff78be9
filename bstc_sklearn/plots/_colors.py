"""The colours of clusters."""

from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's seven hues, then three dark ones of Paul Tol's.
_HUES = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#661100"),
)
N_HUES = len(_HUES)
N_COLORS = 3 * N_HUES
GREY = "#999999"
INK = "#222222"
ACCENT = "#3B5070"  # for what belongs to no cluster


def cluster_colors(labels: Any) -> dict[Any, str]:
    """Give the colour that each cluster has in these plots, to match figures of your own.

    Clusters 0 to 9 have hues that colour-blind readers can tell apart, 10 to 29 have paler
    versions of them, and the rest are grey. Labels other than such small integers take the
    colours in sorted order.

    Parameters
    ----------
    labels : array-like
        Cluster labels, such as ``model.unit_labels_``. They may repeat.

    Returns
    -------
    dict
        A hexadecimal colour for each label, in sorted order.
    """
    names = pd.Categorical(pd.Series(labels)).remove_unused_categories().categories
    is_numbered = names.dtype.kind in "iuf" and names.isin(range(max(N_COLORS, len(names)))).all()
    return {name: _color(int(name) if is_numbered else rank) for rank, name in enumerate(names)}


def _color(number: int) -> str:
    if number >= N_COLORS:
        return GREY
    lap, hue = divmod(number, N_HUES)
    channels = _channels(_HUES[hue])
    return _hexadecimal(channels + (255 - channels) * (0.0, 0.45, 0.75)[lap])


def ink_on(color: str) -> str:
    """Choose white or near-black, whichever shows on a hexadecimal colour."""
    return INK if _brightness(color) > 140 else "white"


def dark_enough(color: str) -> str:
    """Darken a colour if its tints would not show on white."""
    return _hexadecimal(_channels(color) * 175 / max(_brightness(color), 175))


def _brightness(color: str) -> float:
    return float(_channels(color) @ [0.299, 0.587, 0.114])


def _hexadecimal(channels: np.ndarray) -> str:
    return "#" + bytes(channels.round().astype(np.uint8)).hex().upper()


def _channels(color: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(color[1:])), dtype=float)
