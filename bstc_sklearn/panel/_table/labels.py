"""Area labels: one type, one order, and matching across spellings."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._messages import PASS_IDS_THROUGH, listing, show, warn

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]+)(?:\.0*)?")
_ACCENTS = re.compile("[\\u0300-\\u036f]")
_IDLE_SPACE = re.compile(r"(?<![0-9]) | (?![0-9])")
# Letters that Unicode does not take apart, and the apostrophes that it counts as letters.
_LETTERS = str.maketrans("øłđðħıʻʼ", "olddhi  ") | str.maketrans({"æ": "ae", "œ": "oe"})
_DIGIT_RUNS = re.compile(r"([0-9]+)")


def distinct_values(values: Any, where: str) -> tuple[np.ndarray, pd.Index]:
    """Give the code of each value and the distinct values, refusing missing and blank ones."""
    codes, distinct = pd.factorize(values if hasattr(values, "dtype") else object_array(values))
    distinct = pd.Index(distinct, tupleize_cols=False)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.categories[distinct.codes]
    missing = codes < 0
    if distinct.dtype.kind in "OU":
        blank = [isinstance(value, str) and not value.strip() for value in distinct.tolist()]
        missing |= np.isin(codes, np.flatnonzero(blank))
    if missing.any():
        raise ValueError(
            f"A label is missing in {where}, at position {missing.argmax()} ({missing.sum():,} in "
            "all). Fill in or drop those rows, empty ones with dropna(how='all'). If a real label "
            "such as 'NA' was read as missing, give read_csv keep_default_na=False and "
            "na_values=['']."
        )
    return codes.astype(np.int64, copy=False), distinct


def object_array(values: Iterable[Any]) -> np.ndarray:
    """Hold values in a flat array without converting them to a common type."""
    return np.fromiter(values, dtype=object)


def check_float_precision(values: pd.Index, where: str) -> None:
    """Refuse floats so large that neighbouring whole numbers may have become equal."""
    if values.dtype.kind != "f" or not len(values):
        return
    floats = np.asarray(values)
    if not np.abs(floats).max() < 2.0 ** (np.finfo(floats.dtype).nmant + 1):
        raise ValueError(
            f"The labels in {where} are too large for {floats.dtype} to hold every digit, as in "
            f"{show(np.abs(floats).max())}. Keep them as integers or text."
        )


def encode(values: Any, where: str, merges: bool = True) -> tuple[np.ndarray, pd.Index]:
    """Give the code of each value and the labels, as int64 or text, in order of appearance.

    With ``merges``, labels that look exactly alike are one.
    """
    codes, distinct = distinct_values(values, where)
    check_float_precision(distinct, where)
    if distinct.dtype.kind == "i":
        return codes, pd.Index(np.asarray(distinct, dtype=np.int64))
    plain = [_plain(value, where) for value in distinct.tolist()]
    if all(isinstance(value, int) and abs(value) < 2**63 for value in plain):
        labels = pd.Index(plain, dtype=np.int64)
    else:
        texts = [str(value) for value in plain]
        labels = pd.Index(_one_spelling(texts) if merges else texts)
    if labels.is_unique:
        return codes, labels
    merged, labels = labels.factorize()  # 7 and "7" in one column are one area
    return merged[codes], labels


def visible_key(label: str) -> str:
    """Reduce a label to what can be seen: without padding, and with one encoding of accents."""
    return unicodedata.normalize("NFC", label).strip().strip("\ufeff\u200b")


def _one_spelling(labels: list[str]) -> list[str]:
    """Replace labels that look alike by the shortest of them."""
    keys, chosen = list(map(visible_key, labels)), dict[str, str]()
    for key, label in zip(keys, labels, strict=True):
        chosen[key] = min(chosen.get(key, label), label, key=lambda each: (len(each), each))
    return [chosen[key] for key in keys]


def _plain(value: Any, where: str) -> int | str:
    if isinstance(value, bytes):
        value = value.decode()
    if isinstance(value, str):
        return value.replace("\0", "")  # padding, at which NumPy and pandas may cut text short
    if isinstance(value, int | np.integer):
        return int(value)
    if not isinstance(value, float | np.floating):
        return str(value)
    if not value.is_integer():
        raise ValueError(
            f"The area labels in {where} include {show(value)}, which is not a whole number: they "
            f"look rescaled. If they are real labels, convert them to text. {PASS_IDS_THROUGH}"
        )
    return int(value)


def encode_sorted(values: Any, where: str, merges: bool = True) -> tuple[np.ndarray, pd.Index]:
    """Like `encode`, with the labels in natural order: 2 before 10, whatever their type."""
    codes, labels = encode(values, where, merges)
    if labels.dtype.kind == "i":
        order = labels.argsort()
    else:
        keys = [_natural_key(label) for label in labels.tolist()]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
    rank = np.argsort(order).astype(np.int64)
    return rank[codes], labels[order]


def _natural_key(label: str) -> tuple[list[Any], str]:
    key = loose_key(label)
    if _WHOLE_NUMBER.fullmatch(key):
        return ["", int(key), ""], label
    parts = _DIGIT_RUNS.split(key)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], label


def loose_key(label: Any) -> str:
    """Reduce a label to what is left without case, outer spaces and leading zeros."""
    text = unicodedata.normalize("NFC", str(label)).strip().casefold()
    number = _WHOLE_NUMBER.fullmatch(text)
    return str(int(number[1])) if number else text


def near_key(label: Any) -> str:
    """Reduce a label further: without accents, spaces, punctuation or invisible characters."""
    text = loose_key(label)
    if text.isascii() and text.isalnum():
        return text
    text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_LETTERS)
    kept = "".join(each if unicodedata.category(each)[0] in "LMN" else " " for each in text)
    # What stands between digits matters, as in 1-12 and 11-2, and so does a minus sign.
    sign = "-" if re.match(r"-[0-9]", text) else ""
    return loose_key(sign + _IDLE_SPACE.sub("", " ".join(kept.split()))) or text


def _by_key(labels: pd.Index, key: Callable[[Any], str]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for position, label in enumerate(labels.tolist()):
        groups[key(label)].append(position)
    return dict(groups)


def lookalikes(labels: pd.Index, key: Callable[[Any], str] = loose_key) -> list[list[int]]:
    """Give the groups of positions whose labels differ only in spelling."""
    if labels.dtype.kind == "i":
        return []
    return [group for group in _by_key(labels, key).values() if len(group) > 1]


def match_labels(
    wanted: pd.Index, known: pd.Index, wanted_in: str, known_in: str, near: bool = True
) -> np.ndarray:
    """Give the position in ``known`` of each label of ``wanted``, or -1.

    The exact spelling wins, then `loose_key`, and then, if ``near``, `near_key`. Another spelling
    matches only if neither side offers a second reading.
    """
    positions = np.full(len(wanted), -1, dtype=np.int64)
    if (wanted.dtype.kind == "i") == (known.dtype.kind == "i"):
        positions[:] = known.get_indexer(wanted)
    if wanted.dtype.kind == known.dtype.kind == "i":
        return positions
    for key in [loose_key, near_key] if near else [loose_key]:
        unmatched = np.flatnonzero(positions < 0)
        if not len(unmatched):
            break
        candidates = _by_key(known, key)
        claimed_by = np.full(len(known), -1)
        claimed_by[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
        is_taken = claimed_by >= 0
        for place, label in zip(unmatched, wanted[unmatched].tolist(), strict=True):
            found = candidates.get(key(label))
            # Macon is another area than Mâcon, where that has been found already.
            if found is None or (key is near_key and is_taken[found].all()):
                continue
            if len(found) > 1:
                raise ValueError(
                    f"Area {show(label)} in {wanted_in} could be any of {listing(known[found])} "
                    f"in {known_in}. Spell each area the same way in both."
                )
            if claimed_by[found[0]] >= 0:
                raise ValueError(
                    f"Areas {show(wanted[claimed_by[found[0]]])} and {show(label)} in {wanted_in} "
                    f"both match {show(known[found[0]])} in {known_in}. Spell each area the same "
                    "way in both."
                )
            positions[place], claimed_by[found[0]] = found[0], place
    return positions


def is_row_numbers(labels: pd.Index) -> bool:
    """Tell whether labels are 0, 1, 2, ..., as they are when nobody has set them."""
    return labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels)))


def has_default_index(table: pd.Series | pd.DataFrame) -> bool:
    """Tell whether a table still has the index that pandas gave it."""
    index = table.index
    return isinstance(index, pd.RangeIndex) and index.name is None and is_row_numbers(index)


def warn_if_shifted(position: np.ndarray, known: pd.Index, known_in: str, is_default: bool) -> None:
    """Warn where areas were found at ``position`` among labels that may be mere row numbers.

    Labels that were set on purpose are doubted only if the areas are exactly 1, 2, 3, ...
    """
    from_one = position.max() == len(position)
    if is_row_numbers(known) and position.min() > 0 and (is_default or from_one):
        warn(
            f"The labels of {known_in} run from 0, like row numbers, and the data have no area 0. "
            "They were matched by label. If they are row numbers, the areas are mismatched: "
            f"label {known_in} by area."
        )


def labels_to_array(labels: pd.Index) -> np.ndarray:
    """Turn labels into an array that can be saved without pickling objects."""
    return np.array(labels.tolist(), dtype=np.int64 if labels.dtype.kind == "i" else np.str_)


def labels_from_array(array: np.ndarray) -> pd.Index:
    """Undo `labels_to_array`."""
    return pd.Index(array if array.dtype.kind == "i" else array.tolist())
