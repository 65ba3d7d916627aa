"""All that is done where a part lives. What these methods return is all that the driver learns."""

from dataclasses import dataclass, replace

import numpy as np

from dapd_ray.io.parts.manifest import SplitNetwork
from dapd_ray.network.lowering.lowered import cost_components
from dapd_ray.problem.certificate import Sums, usable_prices
from dapd_ray.problem.pricing import PriceRange
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.runtime.shared_rows import uses_mirrors
from dapd_ray.solver.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from dapd_ray.solver.parts import results
from dapd_ray.solver.parts.agents import assignment_of
from dapd_ray.solver.parts.lifting import imbalance, result_tables, shortages
from dapd_ray.solver.parts.part import Parcel, Part
from dapd_ray.solver.parts.point import ComponentSums, PartPoint
from dapd_ray.solver.parts.ports import mend_own_prices
from dapd_ray.solver.parts.repair import PartRepair
from dapd_ray.solver.repair.balancing import Aim, without_dust
from dapd_ray.solver.run import Folders, Tally
from dapd_ray.support.settings import Settings
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.outputs import CHECKPOINT, NEXT_CHECKPOINT, Output

# A flow below this share of its span only tends to zero.
_DUST = 1e-12


@dataclass(frozen=True)
class PartTask:
    """What the driver tells a part. The folders are the run's, and hold one for each part."""

    network: SplitNetwork
    index: int
    folders: Folders


@dataclass(frozen=True, kw_only=True)
class PartReport:
    tick: int
    traffic: Traffic
    resting_lanes: int
    border: Parcel


class Owner:
    def __init__(self, task: PartTask, settings: Settings) -> None:
        self._task = task
        self._part = part = Part(task.network, task.index)
        folders = task.folders
        self._out = Folder.at(folders.out).below(part.entry.folder) if folders.out else None
        if self._out:
            with Output(self._out, "result") as output:
                output.refuse_foreign([*results.FILES, CHECKPOINT, NEXT_CHECKPOINT])
        self._has_mirrors = task.network.has_mirrors and uses_mirrors(settings)
        self.block = Block(assignment_of(part, settings, self._has_mirrors), settings)
        if checkpoint := self._own_checkpoint():
            self.block.begin(checkpoint.state)

    def report(self) -> PartReport:
        """Note the agents' point, which the next calls are about."""
        block = self.block
        part = self._part
        iterates = block.algorithm.iterates()
        flows, prices = iterates.get("last") or iterates["average"]
        source, target = (end[: len(flows)].view(np.uint32) for end in part.ends)
        flows = without_dust(target, source, flows, len(part.bounds[0]))
        if part.coefficients:
            flows[np.abs(flows) < _DUST * block.assignment.local.span] = 0.0
            self._allowed = PriceRange.of(part.problem)
        self._flows = part.with_link_flows(flows) if self._has_mirrors else flows
        self._prices = usable_prices(prices, part["nodes.min_inflow"], part["nodes.max_inflow"])
        return PartReport(
            tick=block.tick,
            traffic=replace(block.traffic),
            resting_lanes=block.algorithm.activity.resting_lanes,
            border=PartPoint.border_values(part, self._flows, self._prices),
        )

    def mend_prices(self, border: Parcel) -> tuple[Parcel, bool]:
        """One round of what `pricing` does for a whole network. Says whether any has changed."""
        point = PartPoint.of(self._part, self._flows, self._prices, border)
        has_changed = mend_own_prices(point, self._allowed)
        self._prices = point.prices[: len(self._prices)]
        return PartPoint.border_values(self._part, self._flows, self._prices), has_changed

    def sums(self, border: Parcel) -> Sums:
        self._point = PartPoint.of(self._part, self._flows, self._prices, border)
        if self._has_mirrors or self._part.coefficients:
            self._point.price_mirrors_as_owners()
        return self._point.sums()

    def terms(self) -> Parcel:
        self._repair = PartRepair(self._point)
        return self._repair.terms()

    def begin_repair(self, terms: Parcel) -> None:
        self._repair.begin(terms)

    def mend_inside(self, moved: Parcel | None, aim: Aim) -> bool:
        return self._repair.mend_inside(aim, moved)

    def levels(self, theirs: Parcel | None, aim: Aim) -> tuple[Parcel, bool]:
        return self._repair.levels(aim, theirs)

    def move_border(self, aim: Aim) -> Parcel:
        return self._repair.move_border(aim)

    def end_repair(self) -> float:
        """Returns the flow that it has changed since its report."""
        self._point = self._repair.point()
        return float(np.abs(self._point.own_flows - self._flows).sum())

    def imbalance(self) -> float:
        return float(np.abs(imbalance(self._point)).sum())

    def component_sums(self) -> ComponentSums:
        return self._point.component_sums()

    def tally(self) -> Tally:
        part = self._part
        return Tally(
            costs=self._costs(),
            demand=float(part.table("node_names")["demand"].to_numpy().sum()),
            shortage=float(shortages(self._point).sum()),
            late=0.0,
            imbalance=self.imbalance(),
        )

    def save(self) -> None:
        if not self._out:
            return
        state = self.block.state()
        memory = {
            name: (holder, array.astype(float)) for name, (holder, array) in state.memory.items()
        }
        checkpoint = Checkpoint(
            state=replace(state, memory=memory),
            fingerprint=self._task.network.fingerprint,
            problem_digest=self._part.digest,
            network_name=self._task.network.name,
            settings={},
            context={"run_key": self._task.folders.run_key},
        )
        name = results.checkpoint_name(self._out, self._task.folders.run_key)
        write_checkpoint(self._out, checkpoint, name)

    def write_aside(self, verdict: dict[str, str], shippable: bool) -> None:
        """Write its result, which replaces nothing yet. `verdict` begins its summary."""
        if not self._out:
            return
        own = {
            "part": self._part.entry.name,
            "costs": self._costs(),
            "run_key": self._task.folders.run_key,
        }
        results.write_aside(self._out, result_tables(self._point, shippable), verdict | own)

    def replace_result(self, parts: list[int]) -> None:
        """If it is one of these parts."""
        if self._out and self._task.index in parts:
            results.replace_own(self._out)

    def _costs(self) -> dict[str, float]:
        part = self._part
        flows = self._point.own_flows
        costs = part.lanes.costs(flows)
        return cost_components(part["lanes.role"], costs, part.conversion_costs, flows)

    def _own_checkpoint(self) -> Checkpoint | None:
        """This part's newest of this run. Without one it starts afresh, and catches up."""
        part = self._part
        folders = self._task.folders
        for folder in map(Folder.at, filter(None, (folders.out, folders.resume))):
            home = folder.below(part.entry.folder)
            if not (home.has(CHECKPOINT) or home.has(NEXT_CHECKPOINT)):
                continue
            found = read_checkpoint(home)
            is_of_this_run = found.context.get("run_key") == folders.run_key
            # Other settings may run the links as lanes where this run does not.
            fits = len(found.state.memory["flow"][1]) == len(self.block.assignment.local.lanes)
            is_of_this_part = found.is_for(part.digest, part.entry.lanes, part.entry.nodes)
            if is_of_this_run and is_of_this_part and fits:
                return found
        return None
