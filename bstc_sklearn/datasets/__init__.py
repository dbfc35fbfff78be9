"""Panels to try the estimators on: two embedded, one downloaded and one simulated."""

from ._italy import fetch_italy_unemployment
from ._sids import load_nc_sids
from ._simulated import make_areal_panel
from ._us import load_us_unemployment

__all__ = ["fetch_italy_unemployment", "load_nc_sids", "load_us_unemployment", "make_areal_panel"]
