"""Coordinates for areas of which only the neighbours are known."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from bstc_sklearn.base import stable_eigh

N_LANDMARKS = 64


def graph_coordinates(graph: sparse.csr_array) -> np.ndarray:
    """Place the areas in a plane so that distances resemble the number of borders crossed.

    Each connected component is laid out by itself. They are then set side by side in rows, the
    largest first. Returns (areas, 2), in units of one border.
    """
    _, labels = connected_components(graph, directed=False)
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    groups.sort(key=len, reverse=True)
    layouts = [
        _landmark_mds(graph[group][:, group]) if len(group) > 1 else np.zeros((1, 2))
        for group in groups
    ]
    boxes = np.array([layout.max(axis=0) + 2 for layout in layouts])
    row_width = max(boxes[:, 0].max(), np.sqrt(boxes.prod(axis=1).sum()))
    coordinates = np.empty((graph.shape[0], 2))
    left = bottom = top = 0.0
    for group, layout, (width, height) in zip(groups, layouts, boxes, strict=True):
        if left + width > row_width:
            left, bottom = 0.0, top
        coordinates[group] = layout + (left, bottom)
        left, top = left + width, max(top, bottom + height)
    return coordinates


def _landmark_mds(graph: sparse.csr_array) -> np.ndarray:
    """Lay out one component by landmark multidimensional scaling, with its corner at 0."""
    pattern = sparse.csr_matrix(graph != 0, dtype=float)
    landmarks, distances = [], []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(min(N_LANDMARKS, graph.shape[0])):
        landmarks.append(int(nearest.argmax()))
        distances.append(shortest_path(pattern, "D", directed=False, indices=landmarks[-1]))
        nearest = np.minimum(nearest, distances[-1])
    squared = np.array(distances) ** 2
    inner = -0.5 * (squared - squared[:, landmarks].mean(axis=1, keepdims=True))
    inner -= inner.mean(axis=0)
    values, vectors = stable_eigh(inner[:, landmarks])
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    spanned = values > 1e-8 * values[0]  # a chain of areas has no second direction
    layout = inner.T @ (vectors * spanned / np.sqrt(np.where(spanned, values, 1.0)))
    # Rounding keeps equal positions equal, so that distinct values can be counted.
    return np.round(layout - layout.min(axis=0), 8)
