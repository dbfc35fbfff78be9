"""The form in which a user wrote periods, learnt so that later ones can be written alike.

A form is a kind and a detail, joined by a colon: "text:{year}-{month:02}", "round:2", "utc:"
or "date:". It is empty where the axis's own labels serve.
"""

import re
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .weeks import week_of

_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+|.", flags=re.DOTALL)
_WEEK_WORDS = {"w", "wk", "ew", "week"}
_PART_AFTER = {"q": "quarter", "h": "half", "s": "half"} | dict.fromkeys(_WEEK_WORDS, "week")
_SAMPLE = 400


def learn_form(given: pd.Index, own: pd.Index, values: np.ndarray, detail: str) -> str:
    """Find the form that turns an axis's ``own`` labels and ``values`` into the ``given`` ones."""
    sample = np.linspace(0, len(given) - 1, min(len(given), _SAMPLE)).astype(np.int64)
    labels, own, values = given[sample].tolist(), own[sample], values[sample]
    if all(isinstance(label, str) for label in labels):
        return _learn_text(labels, _fields(own, values, detail))
    if all(type(label) is date for label in labels):
        return "date:"
    if labels == own.tolist():
        return "utc:" if str(getattr(given, "tz", None)) == "UTC" else ""
    forms = ["round:2", "round:3", "round:4"] if own.dtype.kind == "f" else []
    return next((form for form in forms if write(form, own, values, "").tolist() == labels), "")


def write(form: str, own: pd.Index, values: np.ndarray, detail: str) -> pd.Index:
    """Write periods in a form."""
    kind, _, option = form.partition(":")
    if kind == "text":
        return pd.Index([option.format(**fields) for fields in _fields(own, values, detail)])
    if kind == "date":
        return pd.Index(own.date)
    if kind == "utc":
        return own.tz_convert("UTC")
    if kind == "round":
        return pd.Index(np.round(own.to_numpy(), int(option)))
    return own


def _fields(own: pd.Index, values: np.ndarray, detail: str) -> list[dict[str, Any]]:
    """Give for each period everything that a label might show, the likelier first."""
    if values.dtype.kind != "M":
        span = int(detail) if detail.isdecimal() else 1
        return [{"n": n, "end": n + span, "short_end": (n + span) % 100} for n in values.tolist()]
    stamps = own if isinstance(own, pd.DatetimeIndex) else pd.DatetimeIndex(values)
    return [_date_fields(stamp, label, detail) for stamp, label in zip(stamps, own, strict=True)]


def _date_fields(stamp: pd.Timestamp, label: Any, detail: str) -> dict[str, Any]:
    month = stamp.month_name()
    names = {
        f"{length}_{case}": getattr(name, case)()
        for length, name in (("short", month[:3]), ("long", month))
        for case in ("title", "lower", "upper")
    }
    week_year, week = week_of(stamp.date(), detail)
    last = stamp + pd.Timedelta(days=6)  # a weekly Period as text shows its last day too
    return {
        **{name: getattr(stamp, name) for name in ("year", "month", "day")},
        **{f"last_{name}": getattr(last, name) for name in ("year", "month", "day")},
        **names,
        "code": label,
        "quarter": stamp.quarter,
        "half": (stamp.quarter + 1) // 2,
        "week": week,
        "week_year": week_year,
        **{name: getattr(stamp, name) for name in ("hour", "minute", "second")},
        "utc_hours": stamp.strftime("%z")[1:3],
        "utc_offset": stamp.strftime("%z")[1:],
    }


def _learn_text(labels: list[str], fields: list[dict[str, Any]]) -> str:
    """Explain each run of digits or letters by a field, or else by its never changing."""
    tokens = [_TOKEN.findall(label) for label in labels]
    if len(set(map(len, tokens))) > 1:
        return ""
    words = [token.lower() for token in tokens[0]]
    # Where 10 to 12 do not show whether there is a leading zero, the other numbers may.
    is_padded = "m" not in tokens[0] and not any(
        len(token) == 1 and token.isdecimal() for each in tokens for token in each
    )
    barred = {"year" if _WEEK_WORDS & set(words) else "week_year", *_PART_AFTER.values()}
    if len(re.findall("[0-9]{4}", labels[0])) < 2:
        barred |= {"last_year", "last_month", "last_day"}
    unused = [name for name in fields[0] if name not in barred]
    template, before = "", ""
    for word, column in zip(words, zip(*tokens, strict=True), strict=True):
        is_part = "year" in fields[0] and before in _PART_AFTER and word.isdecimal()
        for name, piece in _pieces([_PART_AFTER[before]] if is_part else unused, column, is_padded):
            if all(piece.format(**each) == text for each, text in zip(fields, column, strict=True)):
                unused = [other for other in unused if other != name]
                break
        else:
            if len(set(column)) > 1:
                return ""
            piece = column[0].replace("{", "{{").replace("}", "}}")
        template, before = template + piece, word if word.isalnum() else before
    return f"text:{template}"


def _pieces(
    names: list[str], column: tuple[str, ...], is_padded: bool
) -> Iterator[tuple[str, str]]:
    for name in names:
        plain, padded = f"{{{name}}}", f"{{{name}!s:0>{len(column[0])}}}"
        for piece in (padded, plain) if is_padded and column[0].isdecimal() else (plain, padded):
            yield name, piece
