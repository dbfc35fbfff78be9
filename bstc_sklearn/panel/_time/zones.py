"""Time zones by name, which is how a fit saves them."""

import re
from datetime import timezone, tzinfo

import numpy as np
import pandas as pd

from .clock import DAY, whole

# One zone for each widespread way of changing the clocks.
_USUAL_ZONES = [
    *(f"Europe/{city}" for city in ("London", "Berlin", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Anchorage")),
    *(f"America/{city}" for city in ("Halifax", "Mexico_City", "Santiago", "Sao_Paulo")),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
    *("Asia/Jerusalem", "Africa/Cairo"),
]


def zone_name(zone: tzinfo) -> str:
    """Give a name by which pandas finds the zone, or nothing."""
    names = [str(zone)]
    if in_file := re.fullmatch(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)", str(zone)):
        names = [f"dateutil/{in_file[1]}"]
    if (offset := zone.utcoffset(None)) is not None:
        names.append(str(timezone(offset)))
    for name in names:
        try:
            if pd.Timestamp(0, tz=name).tz is not None:
                return name
        except (KeyError, ValueError):
            continue
    return ""


def zone_of_offsets(utc: np.ndarray, local: np.ndarray) -> str:
    """Give a zone that turns these instants into these clock times, or nothing."""
    offsets = np.unique(local - utc)
    if len(offsets) == 1:
        return str(timezone(offsets[0].item()))
    return next((zone for zone in _USUAL_ZONES if (on_clock(utc, zone) == local).all()), "")


def zone_of_midnights(utc: np.ndarray) -> str:
    """Give a zone in which all these instants are midnight, or nothing."""
    if len(np.unique(whole(utc, "us") % DAY)) != 2:
        return ""
    return next((z for z in _USUAL_ZONES if not (whole(on_clock(utc, z), "us") % DAY).any()), "")


def on_clock(utc: np.ndarray, zone: str) -> np.ndarray:
    """Give instants as the clocks of a zone show them."""
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
