"""Queen contiguity from the shapes themselves, whether or not their borders share vertices."""

from typing import Any, NamedTuple

import numpy as np

# Distances as shares of the smaller area's size, which is the square root of its surface.
_EXACT = 1e-9
_ROUNDING = 1e-6  # such a gap is always closed
_HAIRLINE = 1e-3  # closed unless a third area fills it exactly
_DOUBTFUL = 5e-2  # on an inexact map, closed if it is a sliver and otherwise reported
_SLIVER = 100  # its length over its width


class Contacts(NamedTuple):
    """Pairs of positions, each once, in arrays (2, pairs). ``doubtful`` has the closest first."""

    neighbours: np.ndarray
    doubtful: np.ndarray


def find_contacts(shapes: np.ndarray) -> Contacts:
    """Find which valid polygons touch or overlap, and which only nearly do. None is skipped."""
    import shapely

    size = np.sqrt(np.nan_to_num(shapely.area(shapes)))
    tree = shapely.STRtree(shapes)
    reach = _DOUBTFUL * size[:, None] * [-1, -1, 1, 1]
    pairs = tree.query(shapely.box(*(shapely.bounds(shapes) + reach).T))
    # Each pair once, with the larger area first: only the first is searched through an index.
    rank = np.argsort(np.argsort(size, kind="stable"))
    pairs = pairs[::-1, rank[pairs[0]] < rank[pairs[1]]]
    shapely.prepare(shapes)
    meet = shapely.intersects(*shapes[pairs])
    touching, apart = pairs[:, meet], pairs[:, ~meet]
    apart = apart[:, shapely.dwithin(*shapes[apart], _DOUBTFUL * size[apart[1]])]

    bridges = shapely.shortest_line(*shapes[apart])
    width = shapely.length(bridges)
    gap = width / size[apart[1]]
    is_gap = gap <= _ROUNDING
    is_gap[~is_gap] = ~_is_filled(tree, apart[:, ~is_gap], bridges[~is_gap], size)
    closed = is_gap & (gap <= _HAIRLINE)
    wide = np.flatnonzero(is_gap & ~closed)
    if len(wide) and (closed.any() or _is_inexact(shapes, touching, apart[:, wide], size)):
        larger, smaller = shapes[apart[:, wide]]
        surroundings = shapely.buffer(smaller, 3 * width[wide], quad_segs=2)
        beside = shapely.intersection(shapely.boundary(larger), surroundings)
        closed[wide] = shapely.length(beside) > _SLIVER * width[wide]
        doubtful = wide[~closed[wide]]
    else:
        doubtful = wide[:0]
    doubtful = doubtful[np.argsort(gap[doubtful], kind="stable")]
    return Contacts(np.hstack([touching, apart[:, closed]]), apart[:, doubtful])


def _is_filled(tree: Any, pairs: np.ndarray, bridges: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Tell where a third area lies across the gap, and meets both sides without overlap."""
    import shapely

    pair, third = tree.query(shapely.centroid(bridges), "dwithin", _EXACT * size[pairs[1]])
    for side in pairs:
        fits = shapely.touches(tree.geometries[third], tree.geometries[side[pair]])
        pair, third = pair[fits], third[fits]
    return np.isin(np.arange(len(bridges)), pair)


def _is_inexact(
    shapes: np.ndarray, touching: np.ndarray, near: np.ndarray, size: np.ndarray
) -> bool:
    """Tell gaps of careless drawing from straits: most areas touch nothing, or some overlap."""
    import shapely

    if 2 * len(np.unique(touching)) <= len(np.union1d(touching, near)):
        return True
    sample = touching[:, :: 1 + touching.shape[1] // 1000]
    common = shapely.area(shapely.intersection(*shapes[sample]))
    return bool(np.mean(common > _ROUNDING * size[sample[1]] ** 2) > 0.02)
