"""`dapd generate` and `dapd check`."""

import os
from typing import TYPE_CHECKING, Any

import click

from dapd_ray._errors import InputError
from dapd_ray.cli import display
from dapd_ray.cli.options import given, options_of
from dapd_ray.io.options import ReadOptions

if TYPE_CHECKING:
    from dapd_ray.model.network import Network

_SHAPES = ("open_lanes", "weeks", "dense", "roads")
_PRESETS = ("paper-figure", "paper-experiment")


def load_network(name: str | None, options: dict[str, Any], seed: int) -> "Network":
    """A path, a preset's name, or with None the demonstration chain."""
    from dapd_ray.io.reader import read_network
    from dapd_ray.model.presets import PRESETS

    if name is not None and (name not in PRESETS or os.path.exists(name)):  # noqa: PTH110
        return read_network(name, **options)
    if options:
        raise InputError(f"--{next(iter(options)).replace('_', '-')} is for a network in a file")
    if name is not None:
        return PRESETS[name](seed)
    from dapd_ray.model.generator import generate

    return generate(2000, quadratic=1.0, seed=seed)


@click.command("generate")
@click.option("--retailers", type=int, help="There are about four lanes for each.")
@click.option("--shape", type=click.Choice(_SHAPES), help="A planner's network instead of a chain.")
@click.option("--lanes", type=int, help="About how many lanes the shape has.")
@click.option("--quadratic", default=0.0, metavar="Q", help="Each lane's term is Q·cost/capacity.")
@click.option("--tiers", default=3, show_default=True, help="Counting suppliers and retailers.")
@click.option("--commodities", default=1, show_default=True, help="Products that share the lanes.")
@click.option("--preset", type=click.Choice(_PRESETS), help="One of the paper's networks instead.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--format", "file_format", type=click.Choice(["csv", "parquet"]), default="csv")
@click.option("--overwrite", is_flag=True, help="Replace tables that are in the folder already.")
@click.option("--out", required=True, metavar="DIR", help="The folder to write to.")
def generate_command(
    retailers: int | None,
    shape: Any,
    lanes: int | None,
    preset: Any,
    file_format: Any,
    overwrite: bool,
    out: str,
    **options: Any,
) -> None:
    """Write a seeded synthetic supply chain as tables."""
    from dapd_ray.experiments.spec import NetworkSpec
    from dapd_ray.io.writer import write_network

    if shape and retailers is not None and lanes is None:
        lanes, retailers = 4 * int(retailers), None
    if [retailers, shape, preset].count(None) != 2 or (shape is None) != (lanes is None):
        raise InputError("give either --retailers, --shape with --lanes, or --preset")
    if preset:
        options = {"seed": options["seed"]}
    network = NetworkSpec(
        retailers=retailers, shape=shape, lanes=lanes, preset=preset, **options
    ).generated(options["seed"])
    write_network(network, out, file_format, overwrite=overwrite)
    display.say(f"{display.description(network)[0]}; written to {out}")


@click.command("check")
@click.argument("network")
@options_of(ReadOptions)
def check_command(network: str, **values: Any) -> int:
    """Say how NETWORK is understood, and whether it has a plan, without solving it."""
    display.announce_compiling()
    loaded = load_network(network, given(values, ReadOptions), 0)
    for line in display.description(loaded):
        click.echo(display.printable(line))
    from dapd_ray.settings import Settings
    from dapd_ray.solver.presolve import Presolve
    from dapd_ray.solver.solution import EXIT_CODES

    presolve = Presolve(loaded, Settings(), thorough=True)
    if diagnosis := presolve.diagnosis:
        click.echo(display.printable(f"{diagnosis.status}: {diagnosis.message}"))
        return EXIT_CODES[diagnosis.status]
    click.echo(
        "Each commodity has a plan on its own." if presolve.problem.sharing else "A plan exists."
    )
    if endless := presolve.if_feasible:
        click.echo(
            display.printable(f"Together they are infeasible or unbounded. {endless.message}")
        )
        return EXIT_CODES[endless.status]
    return 0
