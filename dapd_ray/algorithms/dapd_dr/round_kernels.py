"""The steps of the proved mode, compiled. Its rounds fall into *legs*, each longer than the last.

    lane:   z = w + 2·a·λ·γ;   x = argmin cost(x) + Σ (x − z)²/(2γ);   r = 2x − z
            w ← r + (anchor − r)/(k + 2)          in round k of a leg
            w = anchor ← x + (r − x)·γ'/γ         in its last, where the step becomes γ'
    node:   λ = (clip(h, lo, hi) − h)/Γ           with h = Σ a·w and Γ = Σ a²·γ

A mirror passes its share of h and Γ on to the row's owner, and the owner's λ back.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.problem.matrix import Entries
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, clip, inlined, kernel

# The numbers in a message. An answer has the price in place of the amount, and no step. The last
# two are the furthest that the sender has heard of a flow and of a price moving in this leg.
AMOUNT, STEP, ROUND, FLOW_MOVE, PRICE_MOVE = range(5)
PRICE = AMOUNT
WIDTH = 5
# The rows of a lane's clocks: the rounds and the legs that it has ended, and its leg's rounds.
ROUNDS, LEGS, LEG_START, LEG_END = range(4)
# A move counts as at least this share of the value, so that rounding does not steer a step.
_LEAST_MOVE = 1e-9
# A value counts as at least this share of its unit.
_LEAST_VALUE = 1e-3
# By this leg, the largest change of a step has fallen to its square root.
_SETTLING_LEGS = 25


class Runners(NamedTuple):
    """The edge agents."""

    flows: Floats
    # As this leg began.
    leg_flows: Floats
    # γ, at first and now.
    first_step: Floats
    step: Floats
    clocks: Floats
    # For each port.
    w: Floats
    anchor: Floats


class Legs(NamedTuple):
    first: float
    growth: float
    largest_change: float
    price_scale: float


@kernel
def largest_change(legs: Legs, leg: float) -> float:
    """The factor by which a step may change after this leg. Their product is finite."""
    return float(legs.largest_change ** (1 / (1 + (leg / _SETTLING_LEGS) ** 2)))


@kernel
def answered(entries: Entries, lanes: Runners, inbox: Floats) -> Bools:
    """Whether all of each lane's nodes have answered its newest messages."""
    start, port, _, _ = entries
    is_ready = np.ones(len(lanes.flows), np.bool_)
    for e in range(len(is_ready)):
        for p in range(start[e], start[e + 1]):
            is_ready[e] &= inbox[ROUND, port[p]] > lanes.clocks[ROUNDS, e]
    return is_ready


@kernel
def aims(entries: Entries, lanes: Runners, inbox: Floats) -> tuple[Floats, Floats]:
    """Each lane's mean z, and the step of its own problem."""
    start, port, _, coefficient = entries
    aim = lanes.flows.copy()
    step = 2 * lanes.step
    for e in range(len(aim)):
        ports = start[e + 1] - start[e]
        if ports:
            total = 0.0
            for p in range(start[e], start[e + 1]):
                total += lanes.w[port[p]] + step[e] * coefficient[p] * inbox[PRICE, port[p]]
            aim[e] = total / ports
            step[e] /= ports
    return aim, step


@kernel
def advance(
    is_ready: Bools, entries: Entries, lanes: Runners, legs: Legs, inbox: Floats, up: Floats
) -> None:
    """End the round of each lane that is ready, and has its new flow."""
    start, port, _, coefficient = entries
    flows, _, _, step, clocks, w, anchor = lanes
    for e in range(len(flows)):
        if not is_ready[e]:
            continue
        moves = _moves(e, entries, lanes, legs, inbox)
        clocks[ROUNDS, e] += 1
        pull = 1 / (clocks[ROUNDS, e] - clocks[LEG_START, e] + 1)
        ends_leg = clocks[ROUNDS, e] >= clocks[LEG_END, e]
        change = _end_leg(e, lanes, legs, moves) if ends_leg else 1.0
        for p in range(start[e], start[e + 1]):
            at = port[p]
            reflected = 2 * flows[e] - w[at] - 2 * step[e] * coefficient[p] * inbox[PRICE, at]
            if ends_leg:
                w[at] = anchor[at] = flows[e] + (reflected - flows[e]) * change
            else:
                w[at] = reflected + pull * (anchor[at] - reflected)
            up[FLOW_MOVE, at], up[PRICE_MOVE, at] = moves
            up[AMOUNT, at] = abs(coefficient[p]) * w[at]
            up[STEP, at] = coefficient[p] ** 2 * step[e] * change
            up[ROUND, at] = clocks[ROUNDS, e] + 1
        step[e] *= change


@kernel
def _moves(
    e: int, entries: Entries, lanes: Runners, legs: Legs, inbox: Floats
) -> tuple[float, float]:
    """Of its flow and prices in this leg, by its first step. From mid-leg the largest spread."""
    start, port, _, coefficient = entries
    clocks = lanes.clocks
    spreads = 2 * clocks[ROUNDS, e] > clocks[LEG_START, e] + clocks[LEG_END, e]
    weight = np.sqrt(lanes.first_step[e])
    least = _LEAST_MOVE * _LEAST_VALUE * legs.price_scale * weight
    flow = lanes.flows[e]
    flow_move = max((abs(flow - lanes.leg_flows[e]) + _LEAST_MOVE * abs(flow)) / weight, least)
    price_move = least
    for p in range(start[e], start[e + 1]):
        gain = coefficient[p] * inbox[PRICE, port[p]]
        leg_gain = (lanes.leg_flows[e] - lanes.anchor[port[p]]) / lanes.step[e]
        price_move = max(price_move, (abs(gain - leg_gain) + _LEAST_MOVE * abs(gain)) * weight)
        if spreads:
            flow_move = max(flow_move, inbox[FLOW_MOVE, port[p]])
            price_move = max(price_move, inbox[PRICE_MOVE, port[p]])
    return flow_move, price_move


@kernel
def _end_leg(e: int, lanes: Runners, legs: Legs, moves: tuple[float, float]) -> float:
    """Returns the factor on its step, which goes halfway to where flows and prices move alike."""
    clocks = lanes.clocks
    most = largest_change(legs, clocks[LEGS, e])
    lanes.leg_flows[e] = lanes.flows[e]
    clocks[LEGS, e] += 1
    clocks[LEG_START, e] = clocks[ROUNDS, e]
    clocks[LEG_END, e] += np.floor(legs.first * legs.growth ** clocks[LEGS, e])
    flow_move, price_move = moves
    wanted = lanes.first_step[e] * flow_move / price_move
    return clip(np.sqrt(wanted / lanes.step[e]), 1 / most, most)


@kernel
def quote_all(entries: Entries, lanes: Runners, up: Floats) -> None:
    """The messages of the first round."""
    start, port, _, coefficient = entries
    for e in range(len(lanes.flows)):
        for p in range(start[e], start[e + 1]):
            up[:, port[p]] = 0.0
            up[AMOUNT, port[p]] = abs(coefficient[p]) * lanes.w[port[p]]
            up[STEP, port[p]] = coefficient[p] ** 2 * lanes.step[e]
            up[ROUND, port[p]] = 1


@kernel
def gather(
    inbox: Floats,
    port_node: Ints,
    port_sign: Ints,
    heard: Floats,
    slots: Ints,
    slot_node: Ints,
    gathered: Floats,
) -> None:
    """Each node whose lanes and mirrors have all reached a new round takes in their messages."""
    nodes = gathered.shape[1]
    sums = np.zeros((nodes, WIDTH))
    sums[:, ROUND] = np.inf
    for port, node in enumerate(port_node):
        if node < nodes and port_sign[port]:
            _add(sums, node, port_sign[port], inbox, port)
    for slot, node in zip(slots, slot_node):  # noqa: B905
        if np.isnan(heard[ROUND, slot]):
            sums[node, ROUND] = 0
        else:
            _add(sums, node, 1, heard, slot)
    for node in range(nodes):
        # An earlier round counts too: it comes from an actor that has restarted.
        if sums[node, ROUND] > 0 and sums[node, ROUND] != gathered[ROUND, node]:
            for number in range(WIDTH):
                gathered[number, node] = sums[node, number]


@inlined
def _add(sums: Floats, node: int, sign: int, messages: Floats, place: int) -> None:
    sums[node, AMOUNT] += sign * messages[AMOUNT, place]
    sums[node, STEP] += messages[STEP, place]
    sums[node, ROUND] = min(sums[node, ROUND], messages[ROUND, place])
    sums[node, FLOW_MOVE] = max(sums[node, FLOW_MOVE], messages[FLOW_MOVE, place])
    sums[node, PRICE_MOVE] = max(sums[node, PRICE_MOVE], messages[PRICE_MOVE, place])


@kernel
def price(gathered: Floats, lo: Floats, hi: Floats, answers: Floats) -> None:
    for node in range(len(lo)):
        for number in range(ROUND, WIDTH):
            answers[number, node] = gathered[number, node]
        inflow, step = gathered[AMOUNT, node], gathered[STEP, node]
        if step > 0:
            answers[PRICE, node] = (clip(inflow, lo[node], hi[node]) - inflow) / step


@kernel
def relay(
    said: Floats,
    heard: Floats,
    mirrors: tuple[Ints, Ints],
    owned: tuple[Ints, Ints],
    gathered: Floats,
    answers: Floats,
) -> None:
    """A mirror's answer is its owner's, and never its own."""
    for slot, node in zip(*mirrors):  # noqa: B905
        for number in range(WIDTH):
            said[number, slot] = gathered[number, node]
            answers[number, node] = heard[number, slot]
    for slot, node in zip(*owned):  # noqa: B905
        for number in range(WIDTH):
            said[number, slot] = answers[number, node]


@kernel
def answer(answers: Floats, port_node: Ints, prices: Floats, down: Floats) -> None:
    """A node that has no answer yet keeps its price, and says nothing new."""
    for node in range(len(prices)):
        if answers[ROUND, node] > 0:
            prices[node] = answers[PRICE, node]
    for port, node in enumerate(port_node):
        if node < len(prices) and answers[ROUND, node] > 0:
            for number in range(WIDTH):
                down[number, port] = answers[number, node]
