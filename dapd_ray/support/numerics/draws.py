"""Random numbers that are a pure function of seed, purpose, identity and tick.

A draw does not depend on who asks or in what order, so any layout sees the same faults.
"""

import hashlib

import numpy as np

from dapd_ray.support.numerics.arrays import Floats, Ints, kernel


def stream(seed: int, purpose: str) -> int:
    """A key for one independent family of draws."""
    digest = hashlib.blake2b(f"{seed} {purpose}".encode(), digest_size=7).digest()
    return int.from_bytes(digest, "little")


@kernel
def tick_key(key: int, tick: int) -> np.uint64:
    mixed = np.uint64(key) + np.uint64(np.int64(tick)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def _scramble(word: np.uint32) -> np.uint32:
    # Cast after every step: in 32 bits, eight draws fit one vector instruction.
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(16))) * np.uint32(0x7FEB352D))
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(word ^ (word >> np.uint32(16)))


@kernel
def draw(key: np.uint64, identity: int) -> float:
    """A number in [0, 1) for one identity, under a key from `tick_key`."""
    word = _scramble(np.uint32(np.uint32(identity) ^ np.uint32(key)))
    word = _scramble(np.uint32(word + np.uint32(key >> np.uint64(32))))
    return float(np.int32(word >> np.uint32(1)) * 2.0**-31)


@kernel
def uniform(key: int, identities: Ints, tick: int) -> Floats:
    now = tick_key(key, tick)
    numbers = np.empty(len(identities))
    for index in range(len(identities)):
        numbers[index] = draw(now, identities[index])
    return numbers
