"""The saved form of a fit: its dataclasses as nested dicts.

The keys below are the format, and stay as they are. When a field is renamed, add
``key="new_name"`` after the keys of its class.
"""

from copy import deepcopy
from typing import Any, get_args, get_type_hints

from .core.copula import Copula
from .core.covariates import CovariateEffects, CovariateScaler
from .core.drivers import Drivers
from .core.forecaster import Forecaster
from .core.horizon_table import HorizonTable
from .core.members.continuous import ContinuousModel
from .core.members.counts import CountModel
from .core.transform import Transform
from .inputs import RowReader


def _keys(keys: str, **renamed: str) -> dict[str, str]:
    return {key: key for key in keys.split()} | renamed


_KEYS: dict[type, dict[str, str]] = {
    RowReader: _keys(
        "areas last_period seasons exposure_place is_lagged last_exposure held", held="constants"
    ),
    Forecaster: _keys(
        "coding continuous continuous_place counts count_place count_weight quantum "
        "usual_exposure size is_count largest copula",
        coding="scaler",
        quantum="event_size",
    ),
    ContinuousModel: _keys(
        "transform effects centre log_spread shapes ceiling from_data drivers",
        from_data="staleness",
    ),
    CountModel: _keys(
        "effects log_mean log_dispersion dispersion_slopes ceiling from_data drivers",
        from_data="staleness",
    ),
    CovariateScaler: _keys("bend centre step", bend="knee", step="scale"),
    Transform: _keys("power shift size step knee is_signed", step="scale"),
    CovariateEffects: _keys("slopes variances leading last low high", leading="lagged"),
    HorizonTable: _keys("steps ahead fitted profiles weights slopes"),
    Drivers: _keys("steps shares coef"),
    Copula: _keys(
        "steps common loadings spill noise forgetting", spill="neighbour_weight", forgetting="decay"
    ),
}


def save(item: Any) -> Any:
    """Copy one of the classes above into plain arrays and built-ins."""
    if type(item) not in _KEYS:
        return deepcopy(item)
    return {key: save(getattr(item, field)) for key, field in _KEYS[type(item)].items()}


def load(kind: type, saved: dict[str, Any]) -> Any:
    """Undo `save`."""
    hints, fields = get_type_hints(kind), {}
    for key, field in _KEYS[kind].items():
        hint, value = hints[field], saved[key]
        nested = next((each for each in (hint, *get_args(hint)) if each in _KEYS), None)
        fields[field] = value if nested is None or value is None else load(nested, value)
    return kind(**fields)
