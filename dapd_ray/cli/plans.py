"""`dapd compare` and `dapd workbook`."""

from pathlib import Path

import click

from dapd_ray.cli import display
from dapd_ray.support.errors import InputError

_PAGE = "comparison.html"
_ROWS_IN_THE_TERMINAL = 5


@click.command("compare")
@click.argument("results", nargs=-1, required=True)
@click.option("--out", metavar="FILE", default=_PAGE, show_default=True, help="The page to write.")
def compare_command(results: tuple[str, ...], out: str) -> None:
    """Say how the plans in these result folders differ from the first.

    An experiment's folder stands for all of its trials.
    """
    from dapd_ray.api.comparing import compare, results_in
    from dapd_ray.support.storage.files import Folder

    path = Path(out)
    folder = Folder.at(path.parent)
    if folder.holds(path.name) and b"<title>Compared with " not in next(
        folder.chunks(path.name, 1000), b""
    ):
        raise InputError(
            f"{out} is not an earlier comparison, and would be replaced; choose another --out"
        )
    comparison = compare(results_in(results))
    click.echo(display.printable(comparison.as_text(_ROWS_IN_THE_TERMINAL)))
    folder.prepare().write(path.name, comparison.as_page().encode())
    display.say(f"\nThe page is {out}.")


@click.command("workbook")
@click.argument("result")
@click.option("--out", metavar="FILE", help="Where it goes.  [default: RESULT.xlsx]")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def workbook_command(result: str, out: str | None, overwrite: bool) -> None:
    """Write the plan in the folder RESULT as an xlsx workbook."""
    from dapd_ray.api.loading import load_result

    # Beside the folder, so that a later run there does not leave a stale one in it.
    folder = Path(result).resolve() if Path(result).name in ("", "..") else result.rstrip("/")
    location = out or f"{folder}.xlsx"
    load_result(result).save_workbook(location, overwrite=overwrite)
    display.say(f"The workbook is {location}.")
