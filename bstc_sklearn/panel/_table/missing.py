"""Symbols and numbers that publishers write in place of a missing value."""

import re

import numpy as np
import pandas as pd

from .._messages import count, listing, show, warn

_NUMBER_WITH_COMMA = r"\s*[+-]?[0-9][0-9. ]*,[0-9,.]+\s*"
_NUMBER_WITH_MARK = r"\s*[$€£<>−]?\s*[+-]?[0-9][0-9.,' \xa0]*(%|\*+| \(?[a-zA-Z]{1,2}\)?)?\s*"
_SYMBOL = r"(?i)\W*|\W+[a-z]{1,2}\W*|\W*(n\W?[ad]|null|none|missing|suppressed)\W*|#.*"
# Runs of nines, the US Census Bureau's codes, and the lowest int16, int32 and float32.
_CODES = np.array(
    [
        *(sign * (10**digits - 1) for digits in range(3, 11) for sign in (1, -1)),
        *(-digit * 111_111_111 for digit in (2, 3, 5, 6, 8)),
        *(-99, -99.9, -99.99, -999.9, -999.99, -9999.9, -8888, -7777),
        *(-(2**15), -(2**31), np.finfo(np.float32).min),
    ],
    dtype=np.float64,
)


def text_message(name: str, words: pd.Series, has_numbers: bool) -> str:
    """Say what to do about the ``words`` in a column that should hold numbers."""
    distinct = [str(word) for word in words.unique()[:1000]]
    commas = [word for word in distinct if re.fullmatch(_NUMBER_WITH_COMMA, word)]
    marked = [word for word in distinct if re.fullmatch(_NUMBER_WITH_MARK, word)]
    marked = [word for word in marked if word not in commas and not _is_number(word)]
    others = [w for w in distinct if w not in commas and w not in marked and not _is_number(w)]
    remedies = []
    if commas:
        remedies.append("If these are numbers, read the file with decimal=',' or thousands=','.")
    if marked:
        remedies.append(
            f"Strip the marks from {listing(marked, 2)} with .str.replace, and convert the column "
            "with pd.to_numeric."
        )
    if others and (has_numbers or remedies or all(re.fullmatch(_SYMBOL, w) for w in others)):
        remedies.append(
            f"If that means a missing value, read the file with na_values={others[:8]}, or use "
            "pd.to_numeric(..., errors='coerce')."
        )
    if not remedies:
        remedies.append(
            "Convert it with pd.to_numeric, have it encoded with .astype('category') or "
            "OneHotEncoder, or leave it out. Ids are named with unit= and time=."
        )
    examples = [group[0] for group in (commas, marked, others) if group] or distinct[:1]
    advice = " ".join(remedies)
    return f"{name} holds text, such as {listing(examples)}, where numbers are needed. {advice}"


def _is_number(word: str) -> bool:
    return bool(pd.notna(pd.to_numeric(word, errors="coerce")))


def warn_of_missing_codes(values: np.ndarray, name: str) -> None:
    """Warn of a number such as -999 where it lies far from all the other values."""
    values = values[np.isfinite(values)]
    if not len(values) or not _is_code(np.array([values.min(), values.max()])).any():
        return
    is_code = _is_code(values)
    codes, others = values[is_code], values[~is_code]
    if not len(others):
        return
    stray = codes[(np.abs(codes) > 5 * np.abs(others).max()) | ((codes < 0) & (others.min() >= 0))]
    if len(stray):
        shown = [int(code) if code.is_integer() else code for code in np.unique(stray).tolist()]
        warn(
            f"{name} holds {listing(shown)} in {count(len(stray), 'place')}, and otherwise values "
            f"from {show(others.min())} to {show(others.max())}. If that is a code for a missing "
            f"value, read the file with na_values={shown}, or replace it with NaN."
        )


def _is_code(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # in single precision, which the data may have been
        return np.isin(values.astype(np.float32), _CODES.astype(np.float32))
