"""Finds rows again by their labels."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Ints


def joint_codes(columns: Sequence[pa.Array]) -> Ints:
    """A number for each row, the same where all its labels are."""
    codes = np.zeros(len(columns[0]), np.int64)
    with ThreadPoolExecutor(len(columns)) as pool:
        every = list(pool.map(partial(pc.dictionary_encode, null_encoding="encode"), columns))
    for coded in every:
        if codes.max(initial=0) >= 2**62 // max(len(coded.dictionary), 1):
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * len(coded.dictionary) + coded.indices.to_numpy()
    return codes


def repeats(codes: Ints) -> Ints:
    """How many earlier rows have the same code."""
    # Sorting values is several times quicker than sorting places.
    if np.diff(np.sort(codes)).all():
        return np.zeros(len(codes), np.int64)
    order, counts = np.argsort(codes, kind="stable"), np.empty(len(codes), np.int64)
    ordered, places = codes[order], np.arange(len(codes))
    counts[order] = places - np.maximum.accumulate(
        np.where(np.r_[False, ordered[1:] == ordered[:-1]][: len(codes)], 0, places)
    )
    return counts


def matching_rows(wanted: Sequence[pa.Array], offered: Sequence[pa.Array]) -> Ints:
    """For each wanted row, the offered one with its labels, or −1. Repeats match in their order."""
    if all(new.equals(old) for new, old in zip(wanted, offered, strict=True)):
        return np.arange(len(wanted[0]))
    codes = joint_codes([pa.concat_arrays(pair) for pair in zip(wanted, offered, strict=True)])
    counts = np.concatenate([repeats(side) for side in np.split(codes, [len(wanted[0])])])
    codes = joint_codes([pa.array(codes), pa.array(counts)]) if counts.any() else codes
    found = pc.index_in(codes[: len(wanted[0])], pa.array(codes[len(wanted[0]) :]))
    return np.asarray(found.fill_null(-1).to_numpy())
