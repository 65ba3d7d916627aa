"""What the benchmark's sections share."""

from dataclasses import replace

from dapd_ray import generate, solve

REPEATS = 3
LANES_PER_RETAILER = 4.16
FAULTS = {"max_delay": 5, "loss": 0.1}


def chain(lanes, quadratic=0, seed=0):
    return generate(round(lanes / LANES_PER_RETAILER), quadratic=quadratic, seed=seed)


def median_run(network, repeats=REPEATS, **settings):
    """The run of median time. Each gets a copy of the network, so that nothing is cached."""
    settings = {"layout": "regions", "time_limit": 900} | settings
    first = solve(replace(network), **settings)
    if first.status == "time_limit":
        return first
    return median_of([first, *(solve(replace(network), **settings) for _ in range(repeats - 1))])


def median_of(results):
    return sorted(results, key=lambda result: result.solve_seconds)[len(results) // 2]


def table(rows):
    """Print rows as Markdown, each as soon as it is measured."""
    for number, row in enumerate(rows):
        if not number:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()
