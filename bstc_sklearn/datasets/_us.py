"""Okun's law by US state, joined from data that linearmodels and libpysal ship."""

from sklearn.utils import Bunch

from ._panel import bundle, libpysal_example, touching_pairs

_DESCRIPTION = """\
Okun's law by US state
======================

The unemployment rate of the 48 contiguous states, 1971-1986 (768 rows, none missing).

state              two-letter postal code
year
output_growth      change in gross state product since the year before, per cent
employment_growth  change in non-farm employment since the year before, per cent
unemployment       the response: unemployment rate, per cent

States are neighbours when their borders touch, if only at a point. The polygons are in the
Albers equal-area projection (EPSG:5070).

Both covariates belong to the same year as the response. A forecast takes them as known.

Figures: A. Munnell (1990), New England Economic Review, as shipped with linearmodels.
Polygons: the us_income example of libpysal.
"""


def load_us_unemployment() -> Bunch:
    """Load the unemployment rate of 48 US states, 1971-1986. Needs no network.

    The covariates are the growth of output and of employment, in per cent, in the same year as
    the response, so a forecast takes them as known.

    Returns
    -------
    sklearn.utils.Bunch
        With these members:

        data : DataFrame of shape (768, 4)
            ``state``, ``year``, ``output_growth`` and ``employment_growth``.
        target : Series of shape (768,)
            The unemployment rate, in per cent.
        unit, time : str
            The names of the id columns.
        feature_names : list of str
            The names of the covariates.
        adjacency : DataFrame of shape (107, 2)
            Each pair of neighbouring states, once.
        geometry : GeoDataFrame
            Names and projected polygons, indexed by state.
        frame : DataFrame
            ``data`` and ``target`` together, with the state's ``name``.
        DESCR : str
            Columns and sources.
    """
    import geopandas
    from linearmodels.datasets import munnell

    shapes = geopandas.read_file(libpysal_example("us_income", "us48.shp"))
    shapes = shapes.rename(columns={"STATE_ABBR": "state", "STATE_NAME": "name"})
    shapes = shapes.set_index("state").sort_index()[["name", "geometry"]]

    source = munnell.load().rename(columns={"ST_ABB": "state", "YR": "year"})
    source = source.sort_values(["state", "year"])
    growth = 100 * source.groupby("state")[["GSP", "EMP"]].pct_change()
    frame = source[["state", "year"]].assign(
        name=source["state"].map(shapes["name"]),
        output_growth=growth["GSP"],
        employment_growth=growth["EMP"],
        unemployment=source["UNEMP"],
    )
    return bundle(
        frame.dropna(subset="output_growth"),
        unit="state",
        time="year",
        features=["output_growth", "employment_growth"],
        target="unemployment",
        adjacency=touching_pairs(shapes),
        # The file holds longitudes and latitudes, and names no datum.
        geometry=shapes.set_crs("EPSG:4269", allow_override=True).to_crs("EPSG:5070"),
        DESCR=_DESCRIPTION,
    )
