"""The saved form of a fit: its dataclasses as nested dicts, by the names of their fields.

Those names are therefore a format. Renaming one needs a migration.
"""

from dataclasses import asdict, is_dataclass
from typing import Any, get_args, get_type_hints

from .core.forecaster import Forecaster


def to_state(forecaster: Forecaster) -> dict[str, Any]:
    """Give plain arrays and built-ins."""
    return asdict(forecaster)


def from_state(state: dict[str, Any], kind: Any = Forecaster) -> Any:
    """Undo `to_state`."""
    fields = {}
    for name, hint in get_type_hints(kind).items():
        part = next((each for each in (hint, *get_args(hint)) if is_dataclass(each)), None)
        is_nested = part is not None and state[name] is not None
        fields[name] = from_state(state[name], part) if is_nested else state[name]
    return kind(**fields)
