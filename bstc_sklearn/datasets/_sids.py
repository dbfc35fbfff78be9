"""Sudden infant deaths by county of North Carolina, from data that libpysal ships."""

import pandas as pd
from sklearn.utils import Bunch

from ._panel import bundle, libpysal_example, touching_pairs

_DESCRIPTION = """\
Sudden infant deaths in North Carolina
======================================

Counts for the 100 counties in two periods, 1974-78 and 1979-84 (200 rows, none missing).

county          its name
period          the first year of the period
births          the exposure: live births
nonwhite_share  the share of those births recorded as non-white, from 0 to 1
deaths          the response: deaths from sudden infant death syndrome

Counties are neighbours when their borders touch, if only at a point. The polygons are in the
state's Lambert projection (EPSG:32119).

Figures: N. Cressie (1993), Statistics for Spatial Data, as shipped with libpysal's sids2 example.
"""


def load_nc_sids() -> Bunch:
    """Load counts of sudden infant deaths in 100 counties and two periods. Needs no network.

    Returns
    -------
    sklearn.utils.Bunch
        The members of :func:`load_us_unemployment`, with ids ``county`` and ``period``, and:

        data : DataFrame of shape (200, 4)
            The ids, ``births`` and the covariate ``nonwhite_share``.
        target : Series of shape (200,)
            The number of deaths.
        exposure : str
            The name of the column of births.
    """
    import geopandas

    shapes = geopandas.read_file(libpysal_example("sids2", "sids2.shp"))
    shapes = shapes.rename(columns={"NAME": "county"}).set_index("county").sort_index()
    periods = [
        {
            "period": 1900 + year,
            "births": shapes[f"BIR{year}"].astype(int),
            "nonwhite_share": shapes[f"NWBIR{year}"] / shapes[f"BIR{year}"],
            "deaths": shapes[f"SID{year}"].astype(int),
        }
        for year in (74, 79)
    ]
    # The file holds longitudes and latitudes, and names no datum.
    geometry = shapes[["geometry"]].set_crs("EPSG:4269", allow_override=True).to_crs("EPSG:32119")
    panel = bundle(
        pd.concat(map(pd.DataFrame, periods)).reset_index(),
        unit="county",
        time="period",
        features=["births", "nonwhite_share"],
        target="deaths",
        exposure="births",
        adjacency=touching_pairs(shapes),
        geometry=geometry,
        DESCR=_DESCRIPTION,
    )
    panel.feature_names.remove("births")
    return panel
