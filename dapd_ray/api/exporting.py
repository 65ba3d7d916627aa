"""`export`: a network's model as a file for another solver, written by HiGHS."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from dapd_ray.api.solving import as_network
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.lowering.models import has_choices, lowering_for, with_draws
from dapd_ray.network.lowering.naming import column_names, distinct, row_names
from dapd_ray.network.network import Network
from dapd_ray.problem.direct import Columns, highs_program, highs_with
from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Rows
from dapd_ray.solver.design.progress import Progress
from dapd_ray.solver.design.search import first_model
from dapd_ray.solver.design.task import DesignTask
from dapd_ray.solver.driver import Hooks
from dapd_ray.support.errors import InputError
from dapd_ray.support.settings import MODEL_SETTINGS, Settings
from dapd_ray.support.storage.files import Folder, Location


def export(
    network: Any,
    out: Location,
    *,
    overwrite: bool = False,
    accept_reading: bool = False,
    **settings: Any,
) -> None:
    """Write the model as `.mps` or `.lp`. Its optimum is the cost that `solve` gives."""
    import highspy

    if stray := settings.keys() - {*MODEL_SETTINGS}:
        raise InputError(f"export takes {', '.join(MODEL_SETTINGS)}, and no {stray.pop()}")
    parent, slash, name = os.fspath(out).rpartition("/")
    folder = Folder.at(parent + slash or ".")
    if (suffix := Path(name).suffix.lower()) not in (".mps", ".lp"):
        raise InputError(f"{out}: the name must end in .mps or .lp")
    if folder.holds(name) and not overwrite:
        raise InputError(f"{out} exists already; pass --overwrite to replace it")
    chosen = Settings.of(settings | {"engine": "sim"})
    model = _model(with_draws(as_network(network, accept_reading), chosen), chosen)
    solver = highs_with(small_matrix_value=1e-12, infinite_bound=np.inf, infinite_cost=np.inf)
    with tempfile.TemporaryDirectory() as scratch:
        file = f"model{suffix}"
        failed = highspy.HighsStatus.kError
        if failed in (solver.passModel(model), solver.writeModel(f"{scratch}/{file}")):
            raise InputError(f"HiGHS could not write {out}: a number is out of its range")
        folder.prepare().copy(Folder.at(scratch), file, name)


def _model(network: Network, settings: Settings) -> Any:
    import highspy
    from scipy import sparse

    parts = _with_whole_columns if has_choices(network, settings) else _as_lowered
    lowering, rows, lanes = parts(network, settings)
    if lanes.curves:
        raise InputError(
            f"{network.name} has congestion or a function as a cost, which these files lack"
        )
    is_whole = np.arange(len(lanes)) >= lowering.problem.lane_count
    # A row without bounds says nothing, and these formats would drop it with its name.
    is_kept = np.isfinite(rows.lo) | np.isfinite(rows.hi)
    kept = Rows(rows.coefficients.tocsr()[is_kept], rows.lo[is_kept], rows.hi[is_kept])
    columns = Columns(lanes.cost, lanes.minimum, lanes.capacity)
    program = highs_program(kept, columns, is_whole if is_whole.any() else None)
    program.col_names_ = distinct(column_names(lowering)).to_pylist()
    program.row_names_ = distinct(row_names(lowering, len(is_kept)).filter(is_kept)).to_pylist()
    model = highspy.HighsModel()
    model.lp_ = program
    if lanes.quadratic.any():
        diagonal = sparse.diags_array(lanes.quadratic, format="csc")
        diagonal.eliminate_zeros()
        model.hessian_.dim_ = len(lanes)
        model.hessian_.start_ = diagonal.indptr
        model.hessian_.index_ = diagonal.indices
        model.hessian_.value_ = diagonal.data
    return model


def _as_lowered(network: Network, settings: Settings) -> tuple[Lowering, Rows, Lanes]:
    lowering = lowering_for(network, settings)
    rows = lowering.problem.rows()
    # A shared least of 0 says nothing either.
    is_shared = np.arange(len(rows.lo)) >= lowering.problem.node_count
    lo = np.where(is_shared & (rows.lo == 0), -np.inf, rows.lo)
    return lowering, Rows(rows.coefficients, lo, rows.hi), lowering.problem.lanes


def _with_whole_columns(network: Network, settings: Settings) -> tuple[Lowering, Rows, Lanes]:
    """What a choice lets through must have a limit, and finding those takes a run."""
    task = DesignTask(network, settings)
    with np.errstate(all="ignore"):
        model = first_model(Progress(task, Hooks()))
    if not model:
        raise InputError(f"{network.name} has no plan even with everything open: run it to see why")
    return task.lowering, model.all_rows(), model.problem.lanes
