"""Judge a column of text: is it a factor, or numbers, dates or an identifier?"""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from skbvs._data.encoding.frames import Label, refuse_dates
from skbvs._data.names import listing
from skbvs._data.warn import warn
from skbvs._typing import Integers

MAX_LEVELS = 1000  # A move of the sampler costs the cube of a factor's levels.
_FEW_LEVELS = 12  # So few make a sound factor, whatever they look like.
_MAX_CODES = 100  # Whole numbers as text may be the codes of so many sites.

_CLEAN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ROUGH = re.compile(
    r"[<>≤≥~=$€£ ]*[-+\u2212]?[$€£]?(?:\d[\d,.' ]*|[.,]\d+)(?:[eE][-+]?\d+)?"
    r"(?P<unit>[^\W\d_]{0,6}|%|€)"
)
_NO_VALUE = re.compile(r"#?n[/.]?a\.?|nan|null|[?.*-]+", re.IGNORECASE)
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?([-/.])\d\d?\1(\d{4}|\d\d\b)")


def refuse_numbers_and_dates(name: str, labels: list[Label], counts: Integers) -> None:
    """`counts` has the number of rows with each label."""
    texts = [str(label) for label in labels]
    if len(texts) > _FEW_LEVELS and 2 * sum(map(_is_date, texts)) > len(texts):
        refuse_dates(name)
    if _are_codes(texts, counts):
        return
    unclean = [text for text in texts if not _CLEAN.fullmatch(text)]
    n_numbers = _count_numbers(texts)
    many = n_numbers > max(_FEW_LEVELS, len(texts) / 2)
    slips = len(texts) - len(unclean) > 3 and unclean and all(map(_is_slip, unclean))
    if many or slips:
        cells = f", with cells such as {listing(unclean, 5)}" if unclean else ""
        raise ValueError(
            f"Column {listing([name])} holds numbers as text{cells}. Correct any such "
            "cells, and convert it with pandas.to_numeric. If these are the labels of "
            "categories, name the column in categorical_features."
        )


def is_identifier(counts: Integers) -> bool:
    """Whether most rows have a level to themselves."""
    return len(counts) > _FEW_LEVELS and 2 * np.sum(counts == 1) > counts.sum()


def warn_of_identifiers(names: list[str]) -> None:
    if names:
        warn(
            f"Columns {listing(names)} have a level for nearly every row, as an "
            "identifier or free text has. They are left out. Drop them, or group "
            "their levels."
        )


def require_few_levels(name: str, n_levels: int) -> None:
    if n_levels > MAX_LEVELS:
        raise ValueError(
            f"Column {listing([name])} has {n_levels:,} levels, and a factor can have "
            f"{MAX_LEVELS:,}. Group the rare ones, or drop the column. If they are "
            "clusters of rows, name it in clusters, which the BVS estimators have."
        )


def warn_of_variants(
    name: str, labels: Iterable[Label | None], new: Iterable[Label] | None = None
) -> None:
    """Of labels that differ in case or spaces alone; with `new`, only of those."""
    spellings = defaultdict(list)
    for label in [*labels, *(new or ())]:
        if isinstance(label, str):
            spellings[" ".join(label.casefold().split())].append(label)
    variants = [
        label
        for group in spellings.values()
        if len(group) > 1 and (new is None or set(group).intersection(new))
        for label in group
    ]
    if variants:
        warn(
            f"Column {listing([name])} has labels that differ only in case or spaces: "
            f"{listing(variants)}. They are taken as different levels. If they mean "
            "the same, make them equal, as with .str.strip().str.lower()."
        )


def _is_date(text: str) -> bool:
    return bool(_DATE.match(text.strip()))


def _are_codes(texts: list[str], counts: Integers) -> bool:
    if not all(map(str.isdecimal, texts)):
        return False
    padded = any(len(text) > 1 and text[0] == "0" for text in texts)
    return padded or (len(texts) <= _MAX_CODES and not is_identifier(counts))


def _count_numbers(texts: list[str]) -> int:
    """A unit after them counts only if it is one of few, unlike a seat's letter."""
    units = [found["unit"] for t in texts if (found := _ROUGH.fullmatch(t.strip()))]
    return len(units) if len(set(units)) <= 2 else units.count("")


def _is_slip(text: str) -> bool:
    """Whether it is a number or a missing value that was not read as one."""
    text = text.strip().replace(",", ".")
    below_a_limit = text.startswith(("<0.", "< 0."))
    return bool(_CLEAN.fullmatch(text) or _NO_VALUE.fullmatch(text) or below_a_limit)
