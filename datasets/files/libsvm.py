"""The LIBSVM format: on each line a label, then index:value for each nonzero feature."""

import re
from array import array
from math import isfinite, nan

import numpy as np
from scipy import sparse

from gaugebench.datasets.files.limits import MAX_SIDE, check_size
from gaugebench.numerics.checks import Array


def looks_like_libsvm(text: str) -> bool:
    """Whether an early line is a label and index:value pairs."""
    line = r"^[ \t]*[-+.\deE]+(?:[ \t]+(?:qid|\d+):[^\s:;]+)+[ \t]*(?:#.*)?$"
    return re.search(line, text, re.MULTILINE) is not None


def parse_libsvm(text: str) -> tuple[sparse.csr_array, Array]:
    """Return the features and the labels. Indices count from 1, unless one of them is 0."""
    check_size("the table", (text.count("\n"),))
    labels, values = array("d"), array("d")  # far smaller than lists of floats
    indices, starts = array("i"), array("i", [0])  # as in compressed sparse rows
    for row, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if words:
            labels.append(_number(words[0], f"the label in row {row}"))
            features = _features(words[1:], row)
            indices.extend(features)
            values.extend(features.values())
            starts.append(len(values))
    if not values:
        raise ValueError("it holds no index:value pairs")
    first_index = 1 if min(indices) > 0 else 0
    columns = np.array(indices) - first_index
    matrix = sparse.csr_array((values, columns, starts), (len(labels), columns.max() + 1))
    return matrix, np.array(labels)


def _features(pairs: list[str], row: int) -> dict[int, float]:
    features = {}
    for pair in pairs:
        digits, colon, value = pair.partition(":")
        if digits == "qid":
            continue
        if not (colon and digits.isdecimal()):
            raise ValueError(f"row {row} holds {pair[:40]!r} in place of index:value")
        index = int(digits) if len(digits) <= 100 else MAX_SIDE + 1  # int refuses very long text
        if index > MAX_SIDE:
            raise ValueError(
                f"the index {digits[:40]} in row {row} is too large: "
                f"the limit is {MAX_SIDE:,} columns"
            )
        if index in features:
            raise ValueError(f"row {row}, column {index} is given twice")
        features[index] = _number(value, f"row {row}, column {index}")
    return features


def _number(text: str, place: str) -> float:
    if not text:
        raise ValueError(f"{place} is missing")
    try:
        value = float(text)
    except ValueError:
        value = nan
    if not isfinite(value):
        raise ValueError(f"{place} holds {text[:40]!r}, which is not a finite number")
    return value
