"""Pieces that the errors and warnings of the input layer share."""

import inspect
import warnings
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np

PASS_IDS_THROUGH = (
    "In a pipeline, transform only the covariates and let the ids through unchanged: "
    "ColumnTransformer([('scale', StandardScaler(), covariates)], remainder='passthrough', "
    "verbose_feature_names_out=False).set_output(transform='pandas')."
)
_LIBRARY_PACKAGES = {"bstc_sklearn", "competitors", "evaluation"}


def show(label: Any) -> str:
    """Write a label so that its spelling is visible: text in quotes, the rest plain."""
    if isinstance(label, np.generic):
        label = label.item()
    return repr(label) if isinstance(label, str) else str(label)


def listing(labels: Collection[Any], limit: int = 5) -> str:
    """Write the first few labels and count the others."""
    shown = ", ".join(show(label) for label in islice(labels, limit))
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit:,} more"


def count(number: int, noun: str) -> str:
    """Write a number with its noun, such as "1 row" or "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def separator_advice(columns: Collection[Any]) -> str:
    """Give a sentence to append if the names suggest a file split at the wrong character."""
    for separator in ";\t|, ":
        if len(columns) <= 2 and any(separator in str(name).strip() for name in columns):
            if separator in ", " and len(columns) > 1:
                break
            option = r"r'\s+'" if separator == " " else repr(separator)
            return f" The file seems to have another separator: give read_csv sep={option}."
    return ""


def warn(message: str) -> None:
    """Give a UserWarning that points at the caller's line rather than at this library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARY_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
