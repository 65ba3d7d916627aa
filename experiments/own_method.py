"""A method of one's own: dual ascent with a damped Newton step at each node.

    lane:   x = the flow at which its marginal cost equals λ_target − λ_source
    node:   λ ← λ + step · (what it lacks) / Σ (how strongly each lane answers a price)

It needs a quadratic term on every lane. Try it with

    dapd run --algorithm own_method.py:OwnMethod --param step=0.1 --max-delay 5 --loss 0.1
"""

from dataclasses import dataclass

import numpy as np

import dapd_ray


@dataclass
class OwnMethod(dapd_ray.Algorithm):
    # Stale messages need a short step: a node acts several times before it sees the effect.
    step: float = 0.08
    # How much a lane that is at a limit still counts in its nodes' steps.
    idle_share: float = 0.5

    # A lane sends its flow and its slope. A node sends its price, and has nothing more to say.
    message_size = 2

    def start(self, lanes, nodes, links):
        if not lanes.quadratic.all():
            raise ValueError("dual ascent needs a quadratic term on every lane")
        lanes.received[0] = lanes.start_price

    def update_lanes(self, lanes):
        at_target, at_source = lanes.received[0]
        wanted = (at_target - at_source - lanes.cost) / lanes.quadratic
        lanes.flow = lanes.project(wanted, 1 / lanes.quadratic)
        return lanes.flow, np.where(lanes.flow == wanted, 1, self.idle_share) / lanes.quadratic

    def update_nodes(self, nodes, links):
        flow, slope = links.received
        inflow, slopes = links.total(links.sign * flow), links.total(slope)
        heard = slopes > 0
        rate = self.step / np.where(heard, slopes, 1)
        # A price is above zero only where the node gets its least, and below only at its most.
        raised = nodes.price + rate * (nodes.min_inflow - inflow)
        lowered = nodes.price + rate * (nodes.max_inflow - inflow)
        nodes.price = np.where(heard, raised.clip(min=0) + lowered.clip(max=0), nodes.price)
        return nodes.price[links.node], 0
