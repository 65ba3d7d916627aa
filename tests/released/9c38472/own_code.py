"""A method and a fault model, as they were written against this release."""

from dataclasses import dataclass

import numpy as np

import dapd_ray


@dataclass
class Consensus(dapd_ray.Algorithm):
    relaxation: float = 0.4
    message_size = 2

    def start(self, lanes, nodes, links):
        lanes.step = 0.3 * lanes.span / lanes.price_scale
        lanes.offer = np.zeros((2, len(lanes)))

    def update_lanes(self, lanes):
        agreed, price = lanes.received
        wanted = agreed + lanes.sign * price * lanes.step
        lanes.flow = lanes.prox(wanted.mean(axis=0), lanes.step / 2)
        lanes.offer += self.relaxation * (2 * lanes.flow - wanted - lanes.offer)
        return lanes.offer, lanes.step

    def update_nodes(self, nodes, links):
        offer, step = links.received
        inflow = links.total(links.sign * offer)
        lack = inflow.clip(nodes.min_inflow, nodes.max_inflow) - inflow
        nodes.price = lack / links.total(step).clip(min=1e-3)
        price = nodes.price[links.node]
        return offer + links.sign * price * step, price


@dataclass
class RushHour(dapd_ray.Fault):
    share: float = 0.5

    def longest_delay(self, tick):
        return 8

    def apply(self, messages):
        if messages.tick % 50 < 15:
            busy = messages.random(tick=0) < self.share
            messages.delay[busy] += 8
            messages.lose(busy & (messages.random(draw=1) < 0.2))
