"""mpi-sppy's progressive hedging, for peers.py. HiGHS solves each future, in one process."""

import numpy as np

# ρ is this many times a committed column's cost, over its usual amount. 3 and 300 were slower.
PENALTY = 30.0


def progressive_hedging(module, net, matrix):
    """Ends when the futures' commitments differ from their mean by the tolerance, on average."""
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import attach_root_node

    matrix = matrix.tocsr()
    committed = np.flatnonzero(net.future < 0)
    usual = net.span[committed]

    def model_of(name):
        future = int(name.removeprefix("future"))
        chance = float(net.probability[future])
        columns = np.flatnonzero(np.isin(net.future, (-1, future)))
        rows = np.flatnonzero(np.isin(net.row_future, (-1, future)))
        own = matrix[rows][:, columns]
        cost = net.cost[columns] / np.where(net.future[columns] < 0, 1.0, chance)
        model = pyo.ConcreteModel()
        model.columns = columns
        most = np.where(net.future < 0, np.minimum(net.capacity, 10 * net.span), net.capacity)
        model.x = pyo.Var(range(len(columns)), bounds=lambda _, k: (0, most[columns[k]]))

        def weighed(places, values):
            return pyo.quicksum(
                v * model.x[k] for k, v in zip(places.tolist(), values.tolist(), strict=True)
            )

        model.rows = pyo.ConstraintList()
        for number, row in enumerate(rows):
            entries = slice(own.indptr[number], own.indptr[number + 1])
            if entries.stop > entries.start:
                used = weighed(own.indices[entries], own.data[entries])
                model.rows.add((net.lo[row], used, net.hi[row]))
        model.cost = pyo.Objective(expr=weighed(np.arange(len(columns)), cost))
        now = np.arange(len(committed))
        attach_root_node(model, weighed(now, cost[now]), [model.x[k] for k in now.tolist()])
        model._mpisppy_probability = chance
        return model

    def penalties(model):
        rho = PENALTY * net.cost[committed] / usual
        return [(id(model.x[k]), each) for k, each in enumerate(rho)]

    options = {
        "solver_name": "appsi_highs",
        "PHIterLimit": 100_000,
        "defaultPHrho": 1.0,
        "convthresh": net.tolerance * usual.mean(),
        "linearize_proximal_terms": True,
        "proximal_linearization_tolerance": 1e-2,
        "verbose": False,
        "display_progress": False,
        "display_timing": False,
        "iter0_solver_options": {},
        "iterk_solver_options": {},
    }
    names = [f"future{number}" for number in range(len(net.probability))]
    hedging = module.PH(options, names, model_of, rho_setter=penalties)
    hedging.ph_main()
    flows = np.zeros(len(net.cost))
    for model in hedging.local_scenarios.values():
        share = np.where(net.future[model.columns] < 0, model._mpisppy_probability, 1.0)
        flows[model.columns] += share * [each.value or 0.0 for each in model.x.values()]
    return flows, None
