"""Finds rows again by their labels."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.support.numerics.arrays import Ints


def joint_codes(columns: Sequence[pa.Array]) -> Ints:
    """A number for each row, the same where all its labels are, and no more than a few a row."""
    with ThreadPoolExecutor(len(columns)) as pool:
        every = list(pool.map(_codes, columns))
    codes = every[0].astype(np.int64)
    for own in every[1:]:
        # Closing the gaps is far cheaper than hashing, which is then seldom needed.
        is_used = np.zeros(codes.max(initial=0) + 1, bool)
        is_used[codes] = True
        codes = (np.cumsum(is_used) - 1)[codes] * (own.max(initial=0) + 1) + own
        if codes.max(initial=0) > 2 * len(codes):
            codes = _codes(pa.array(codes)).astype(np.int64)
    return codes


def _codes(column: pa.Array) -> Ints:
    coded = pc.dictionary_encode(column, null_encoding="encode")
    chunks = coded.chunks if isinstance(coded, pa.ChunkedArray) else [coded]
    return np.concatenate([np.empty(0, np.int32), *(chunk.indices.to_numpy() for chunk in chunks)])


def repeats(codes: Ints) -> Ints:
    """How many earlier rows have the same code."""
    order = np.argsort(codes, kind="stable")
    counts = np.empty(len(codes), np.int64)
    ordered = codes[order]
    places = np.arange(len(codes))
    counts[order] = places - np.maximum.accumulate(
        np.where(np.r_[False, ordered[1:] == ordered[:-1]][: len(codes)], 0, places)
    )
    return counts


def matching_rows(wanted: Sequence[pa.Array], offered: Sequence[pa.Array]) -> Ints:
    """For each wanted row, the offered one with its labels, or −1. Repeats match in their order."""
    count = len(wanted[0])
    if all(new.equals(old) for new, old in zip(wanted, offered, strict=True)):
        return np.arange(count)
    codes = joint_codes([pa.chunked_array(pair) for pair in zip(wanted, offered, strict=True)])
    if (found := _partners(codes, count)) is None:
        counts = np.concatenate([repeats(side) for side in np.split(codes, [count])])
        found = _partners(joint_codes([pa.array(codes), pa.array(counts)]), count)
    assert found is not None
    return found


def _partners(codes: Ints, count: int) -> Ints | None:
    """Each of the first rows' place among the others, or None if either side repeats a code."""
    place = np.full(codes.max(initial=0) + 1, -1, np.int32)
    for side in (codes[:count], codes[count:]):
        place[:] = -1
        rows = np.arange(len(side), dtype=np.int32)
        place[side] = rows
        if (place[side] != rows).any():
            return None
    return place[codes[:count]]
