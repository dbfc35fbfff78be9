"""Pictures of panels and of fitted models. They need the ``plots`` extra.

Each function draws on ``ax``, or on a new figure, and returns what it drew on. A cluster has the
same colour in all of them.
"""

from ._canvas import escape_text
from ._chains import plot_traces
from ._clusters import plot_cluster_count, plot_cluster_map, plot_similarity
from ._coefficients import plot_coefficient_density, plot_coefficient_map, plot_coefficients
from ._colors import cluster_colors
from ._forecast import plot_forecast
from ._graph import plot_graph
from ._maps import plot_choropleth, plot_random_effects_map
from ._paths import plot_coefficient_paths
from ._risk import plot_calibration, plot_exceedance_map
from ._series import plot_random_effects_series, plot_series

__all__ = [
    "cluster_colors",
    "escape_text",
    "plot_calibration",
    "plot_choropleth",
    "plot_cluster_count",
    "plot_cluster_map",
    "plot_coefficient_density",
    "plot_coefficient_map",
    "plot_coefficient_paths",
    "plot_coefficients",
    "plot_exceedance_map",
    "plot_forecast",
    "plot_graph",
    "plot_random_effects_map",
    "plot_random_effects_series",
    "plot_series",
    "plot_similarity",
    "plot_traces",
]
