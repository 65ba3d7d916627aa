"""Checkpoints of version 1. Those before 0.3 also lack the digest of their agents."""

from typing import Any

import numpy as np

from dapd_ray.network.fingerprint import digest_of, flow_terms
from dapd_ray.network.network import Network
from dapd_ray.problem.graph import Described
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Array, Floats

# Each array by its name, with its holder: "lane", "node", "lane_port" or "node_port".
Memory = dict[str, tuple[Any, Array]]


def fingerprint_then(network: Described, problem_digest: str | None) -> str:
    """What the release that stored this digest called the network."""
    if problem_digest is None and isinstance(network, Network):
        return digest_of(network, flow_terms(network))
    return network.fingerprint


def implied_digest(memory: Memory, problem: Problem) -> str | None:
    """The releases that stored none order the agents as this one does."""
    sizes = len(memory["flow"][1]), len(memory["price"][1])
    return problem.digest if sizes == (problem.lane_count, problem.node_count) else None


def upgraded_memory(memory: Memory, port_values: Floats) -> Memory:
    """Version 1 has two forms of `dapd-dr`'s memory: for plain lanes, and for coefficients."""
    if "clocks" not in memory:
        return memory
    old = {name: array for name, (_, array) in memory.items()}
    new = _of_columns(old, port_values) if "step" in old else _of_plain_lanes(old)
    kept = {name: memory[name] for name in ("flow", "price", "clocks")}
    return kept | {
        "warm": ("lane", old.get("warm", np.zeros(len(old["flow"])))),
        "down": ("node_port", new["down"]),
        **{name: ("lane", new[name]) for name in ("step", "recalled")},
        **{name: ("lane_port", new[name]) for name in ("up", "w", "anchor", "last_price")},
    }


def _of_plain_lanes(old: dict[str, Array]) -> dict[str, Array]:
    lanes = len(old["flow"])
    foreign = (0, old["up"].shape[1] - 2 * lanes)
    flow, at_target, at_source, drift, boost = old["recalled"]
    return old | {
        "step": old["up"][1, :lanes],
        "recalled": np.array([flow, drift, boost]),
        "w": old["up"][0],
        "anchor": np.pad(old["anchor"].ravel(), foreign),
        "last_price": np.pad(np.r_[at_target, at_source], foreign),
    }


def _of_columns(old: dict[str, Array], port_values: Floats) -> dict[str, Array]:
    """Their messages and anchors were a·w, with the sign of a."""
    signs = np.array([np.sign(port_values), np.ones(len(port_values))])
    divisor = np.where(port_values == 0, np.inf, port_values)
    return old | {
        "recalled": np.array([old["last_flow"], old["drift"], old["boost"]]),
        "up": signs * old["up"],
        "down": signs * old["down"],
        "w": old["up"][0] / divisor,
        "anchor": old["anchor"] / divisor,
    }
