"""All that is done where a part lives. What these methods return is all that the driver learns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dapd_ray.io.parts.manifest import SplitNetwork
from dapd_ray.network.lowering import cost_components
from dapd_ray.problem.certificate import Sums, usable_prices
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.solver.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from dapd_ray.solver.parts.lifting import imbalance, result_tables
from dapd_ray.solver.parts.part import Parcel, Part
from dapd_ray.solver.parts.point import PartPoint, Verdict
from dapd_ray.solver.parts.repair import Aim, PartRepair
from dapd_ray.solver.repair.balancing import without_dust
from dapd_ray.support.settings import Settings
from dapd_ray.support.storage.csv import write_csv
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.outputs import CHECKPOINT, Output

_FILES = ("summary.json", "flows.csv", "prices.csv", "stock.csv")


@dataclass(frozen=True)
class Errand:
    """What the driver tells a part. The folders are the run's, and hold one for each part."""

    network: SplitNetwork
    index: int
    run_key: str
    out: str | None
    resume: str | None


@dataclass(frozen=True)
class Glance:
    tick: int
    traffic: Traffic
    resting_lanes: int
    border: Parcel


class Owner:
    def __init__(self, errand: Errand, settings: Settings) -> None:
        self._errand = errand
        self._settings = settings
        self._part = part = Part(errand.network, errand.index)
        self._out = Folder.at(errand.out).below(part.entry.folder) if errand.out else None
        if self._out:
            with Output(self._out, "result") as output:
                output.refuse_foreign([*_FILES, CHECKPOINT])
        self.block = Block(part.assignment(settings), settings)
        # Its own newest checkpoint of this run. Without one it starts afresh, and catches up.
        for folder in map(Folder.at, filter(None, (errand.out, errand.resume))):
            if (home := folder.below(part.entry.folder)).has(CHECKPOINT):
                found = read_checkpoint(home)
                if found.context.get("run_key") == errand.run_key:
                    self.block.begin(found.state)
                    break

    def glance(self) -> Glance:
        """Note the agents' point, which the next calls are about."""
        block = self.block
        part = self._part
        iterates = block.algorithm.iterates()
        flows, prices = iterates.get("last") or iterates["average"]
        source, target = (end[: len(flows)].view(np.uint32) for end in part.ends)
        flows = without_dust(target, source, flows, len(part.bounds[0]))
        self._own = flows, usable_prices(prices, part["nodes.min_inflow"], part["nodes.max_inflow"])
        border = PartPoint.border_values(part, *self._own)
        return Glance(block.tick, replace(block.traffic), block.algorithm.resting_lanes, border)

    def sums(self, border: Parcel) -> Sums:
        self._point = PartPoint.of(self._part, *self._own, border)
        return self._point.sums()

    def terms(self) -> Parcel:
        self._repair = PartRepair(self._point)
        return self._repair.terms()

    def begin_repair(self, terms: Parcel) -> bool:
        self._repair.begin(terms)
        return True

    def mend_inside(self, aim: Aim, moved: Parcel | None) -> bool:
        return self._repair.mend_inside(aim, moved)

    def levels(self, aim: Aim, theirs: Parcel | None) -> tuple[Parcel, bool]:
        return self._repair.levels(aim, theirs)

    def pass_on(self, aim: Aim) -> Parcel:
        return self._repair.pass_on(aim)

    def end_repair(self) -> float:
        """Returns the flow that it has changed since the glance."""
        self._point = self._repair.point()
        return float(np.abs(self._point.own_flows - self._own[0]).sum())

    def imbalance(self) -> float:
        return float(np.abs(imbalance(self._point)).sum())

    def verdict(self) -> Verdict:
        return self._point.verdict()

    def save(self) -> bool:
        if self._out:
            state = self.block.state()
            network = self._errand.network
            memory = {
                name: (owner, array.astype(float)) for name, (owner, array) in state.memory.items()
            }
            facts: Any = network.fingerprint, network.name, {}, {"run_key": self._errand.run_key}
            write_checkpoint(
                self._out, Checkpoint(replace(state, memory=memory), *facts), CHECKPOINT
            )
        return True

    def write(
        self, status: str, message: str, shippable: bool
    ) -> tuple[dict[str, float], float, float]:
        """Returns its cost by component, its shortage and its demand."""
        part = self._part
        tables = result_tables(self._point, shippable)
        costs = cost_components(part["lanes.role"], part.lanes.costs(self._point.own_flows))
        if self._out:
            with Output(self._out, "result") as output, output.replacing(_FILES) as staging:
                for name, table in tables.items():
                    write_csv(staging, name, table)
                about = {
                    "status": status,
                    "message": message,
                    "part": part.entry.name,
                    "costs": costs,
                }
                staging.write_json("summary.json", about | {"run_key": self._errand.run_key})
        demand = part.table("node_names")["demand"].to_numpy().sum()
        return costs, float(tables["prices.csv"]["shortage"].to_numpy().sum()), float(demand)
