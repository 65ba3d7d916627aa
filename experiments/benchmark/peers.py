"""Runs one central solver: peers.py SOLVER INSTANCE.npz ANSWER.npz SECONDS TOLERANCE.

It runs in the peers' own environment, one process a solve, and does not import dapd_ray. The
clock covers building the solver's model from arrays, and solving it.
"""

import importlib
import signal
import sys
import time
from types import SimpleNamespace

import numpy as np
from hedging import progressive_hedging
from scipy import sparse


def constraints(net):
    """A, lower and upper: a row for each node, then one for each shared capacity."""
    if hasattr(net, "entries"):
        shape = len(net.lo), len(net.cost)
        return sparse.csc_matrix((net.entries, net.rows, net.starts), shape), net.lo, net.hi
    lanes = np.arange(len(net.cost))
    entries = (
        np.repeat([1.0, -1.0], len(lanes)),
        (np.r_[net.target, net.source], np.tile(lanes, 2)),
    )
    matrix = sparse.csc_matrix(entries, (len(net.lo), len(lanes)))
    if not len(net.shared):
        return matrix, net.lo, net.hi
    loads = sparse.csc_matrix((net.volume, (net.group, lanes)), (len(net.shared), len(lanes)))
    lower = np.r_[net.lo, np.full(len(net.shared), -np.inf)]
    return sparse.vstack([matrix, loads], "csc"), lower, np.r_[net.hi, net.shared]


def as_integer_flow(net):
    """Exact balances, whole numbers and no minimums, with one more node to take up the slack."""
    scale = next(
        10**k
        for k in range(8)
        if k == 7 or np.allclose(net.cost * 10**k, np.rint(net.cost * 10**k), 0, 1e-6)
    )
    nodes, plenty = len(net.lo), np.abs(net.lo).sum() + net.capacity[net.cost < 0].sum()
    slack = np.flatnonzero(net.hi > net.lo)
    supply = np.r_[-net.lo, net.lo.sum()]
    supply += np.bincount(net.target, net.minimum, nodes + 1) - np.bincount(
        net.source, net.minimum, nodes + 1
    )
    capacity = np.r_[net.capacity - net.minimum, (net.hi - net.lo)[slack]]
    return (
        np.r_[net.source, slack],
        np.r_[net.target, np.full(len(slack), nodes)],
        np.where(np.isinf(capacity), plenty, capacity).astype(np.int64),
        np.rint(np.r_[net.cost * scale, np.zeros(len(slack))]).astype(np.int64),
        supply.astype(np.int64),
    )


def or_tools(module, net):
    source, target, capacity, cost, supply = as_integer_flow(net)
    solver = module.SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(source, target, capacity, cost)
    solver.set_nodes_supplies(np.arange(len(supply)), supply)
    solver.solve()
    return solver.flows(arcs)[: len(net.cost)] + net.minimum, None


def lemon(module, net):
    source, target, capacity, cost, supply = as_integer_flow(net)
    # pylmcf refuses negative costs, so such an arc starts full and is turned round.
    turned = cost < 0
    np.add.at(supply, source[turned], -capacity[turned])
    np.add.at(supply, target[turned], capacity[turned])
    source, target = np.where(turned, (target, source), (source, target))
    order = np.lexsort((target, source))
    graph = module.Graph(
        len(supply), source[order].astype(np.int32), target[order].astype(np.int32)
    )
    graph.set_edge_capacities(capacity[order])
    graph.set_edge_costs(np.abs(cost[order]))
    graph.set_node_supply(supply)
    graph.solve()
    flows = np.empty(len(order))
    flows[order] = graph.result()
    flows = np.where(turned, capacity - flows, flows)
    return flows[: len(net.cost)] + net.minimum, None


def highs_solver(module, net, **options):
    matrix, lower, upper = constraints(net)
    model = module.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = net.cost, net.minimum, net.capacity
    model.row_lower_, model.row_upper_ = lower, upper
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    if whole := int(getattr(net, "whole", 0)):
        kinds = module.HighsVarType
        model.integrality_ = [kinds.kContinuous] * (len(net.cost) - whole) + [
            kinds.kInteger
        ] * whole
    solver = module.Highs()
    for name, value in {"output_flag": False, **options}.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    solver.run()
    return solver


def highs(module, net, **options):
    solution = highs_solver(module, net, **options).getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)[: len(net.lo)]


def highs_interior_point(module, net):
    return highs(
        module, net, solver="ipm", run_crossover="off", ipm_optimality_tolerance=net.tolerance
    )


def highs_milp(module, net):
    """Its last columns are whole numbers. In place of prices it gives its bound."""
    solver = highs_solver(module, net, mip_rel_gap=net.tolerance, time_limit=float(net.time_limit))
    info = solver.getInfo()
    has_plan = info.primal_solution_status == module.SolutionStatus.kSolutionStatusFeasible
    return np.array(solver.getSolution().col_value if has_plan else []), [info.mip_dual_bound]


def pdlp(module, net):
    from ortools.pdlp import solvers_pb2

    program = module.QuadraticProgram()
    program.objective_vector = net.cost
    if net.quadratic.any():
        program.set_objective_matrix_diagonal(net.quadratic)
    matrix, program.constraint_lower_bounds, program.constraint_upper_bounds = constraints(net)
    program.constraint_matrix = matrix
    program.variable_lower_bounds, program.variable_upper_bounds = net.minimum, net.capacity
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2)
    criteria = parameters.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative, criteria.eps_optimal_absolute = net.tolerance, 0.0
    result = module.primal_dual_hybrid_gradient(program, parameters)
    return result.primal_solution, result.dual_solution[: len(net.lo)]


def hedging(module, net):
    return progressive_hedging(module, net, constraints(net)[0])


def with_limits(net):
    matrix, lower, upper = constraints(net)
    both = sparse.vstack([matrix, sparse.identity(len(net.cost))], "csc")
    return both, np.r_[lower, net.minimum], np.r_[upper, net.capacity]


def clarabel(module, net):
    matrix, lower, upper = with_limits(net)
    matrix, equal = matrix.tocsr(), lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    rows = sparse.vstack([matrix[equal], matrix[above], -matrix[below]], "csc")
    cones = [module.ZeroConeT(equal.sum()), module.NonnegativeConeT(above.sum() + below.sum())]
    settings = module.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = settings.tol_feas = net.tolerance
    limits = np.r_[upper[equal], upper[above], -lower[below]]
    curvature = sparse.diags(net.quadratic, format="csc")
    solution = module.DefaultSolver(curvature, net.cost, rows, limits, cones, settings).solve()
    duals, parts = np.zeros(len(lower)), np.split(solution.z, np.cumsum([equal.sum(), above.sum()]))
    for chosen, part, sign in zip((equal, above, below), parts, (-1, -1, 1), strict=True):
        duals[chosen] += sign * part
    return np.array(solution.x), duals[: len(net.lo)]


def osqp(module, net):
    solver, curvature = module.OSQP(), sparse.diags(net.quadratic, format="csc")
    limits = {"eps_abs": 0.0, "eps_rel": net.tolerance, "max_iter": 10**8, "verbose": False}
    solver.setup(curvature, net.cost, *with_limits(net), **limits)
    solution = solver.solve(raise_error=False)
    return solution.x, -solution.y[: len(net.lo)]


SOLVERS = {
    "OR-Tools": (or_tools, "ortools.graph.python.min_cost_flow"),
    "LEMON": (lemon, "pylmcf"),
    "HiGHS": (highs, "highspy"),
    "HiGHS interior point": (highs_interior_point, "highspy"),
    "HiGHS MILP": (highs_milp, "highspy"),
    "PDLP": (pdlp, "ortools.pdlp.python.pdlp"),
    "mpi-sppy": (hedging, "mpisppy.opt.ph"),
    "Clarabel": (clarabel, "clarabel"),
    "OSQP": (osqp, "osqp"),
}

if __name__ == "__main__":
    name, instance, answer, limit, tolerance = sys.argv[1:]
    solve, module = SOLVERS[name][0], importlib.import_module(SOLVERS[name][1])
    network = SimpleNamespace(**np.load(instance), tolerance=float(tolerance))
    # The signal's default action ends the process, even inside a solver's own code.
    signal.setitimer(signal.ITIMER_REAL, float(limit))
    begun = time.perf_counter()
    flows, prices = solve(module, network)
    spent = time.perf_counter() - begun
    signal.setitimer(signal.ITIMER_REAL, 0)
    np.savez(answer, flows=flows, prices=[] if prices is None else prices, seconds=spent)
