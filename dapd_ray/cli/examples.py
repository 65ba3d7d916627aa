"""`dapd examples`."""

from pathlib import Path

import click

from dapd_ray.cli import display
from dapd_ray.support.errors import InputError, suggestion

# In a checkout this is a link to `experiments`.
_BUNDLED = Path(__file__).parent.parent / "examples"
_NETWORK = "seasons"


@click.command("examples")
@click.argument("names", nargs=-1)
@click.option("--out", metavar="DIR", help="Copy them here.  [default with NAMES: this folder]")
def examples_command(names: tuple[str, ...], out: str | None) -> None:
    """List the bundled examples, or copy some out. With --out and no NAMES, copy them all."""
    examples = _examples()
    if not (names or out):
        for name, files in examples.items():
            click.echo(f"{name:<14}{_first_sentence(files)}")
        return display.say(
            "\nCopy one with `dapd examples NAME`, or all with `dapd examples --out DIR`."
        )
    stems = [Path(name).stem for name in names]
    if unknown := next((stem for stem in stems if stem not in examples), None):
        raise InputError(f"there is no example '{unknown}'. {suggestion(unknown, examples)}")
    from dapd_ray.support.storage.files import Folder

    folder = Folder.at(out or ".")
    copies = {
        str(file.relative_to(_BUNDLED)): file.read_bytes()
        for stem in stems or examples
        for file in examples[stem]
    }
    missing = [name for name in copies if not folder.holds(name)]
    for name in copies.keys() - set(missing):
        if folder.read(name).to_pybytes() != copies[name]:
            raise InputError(f"{folder.below(name)} differs from the example; choose another --out")
    for name in missing:
        folder.below(str(Path(name).parent)).prepare().write(Path(name).name, copies[name])
    return display.say(f"In {folder}: {', '.join(copies)}")


def _examples() -> dict[str, list[Path]]:
    """Each experiment file, with the code or the tables that have its name."""
    return {
        file.stem: [
            file,
            *_BUNDLED.glob(f"{file.stem}.py"),
            *sorted(_BUNDLED.glob(f"{file.stem}/*.csv")),
        ]
        for file in sorted(
            _BUNDLED.glob("*.toml"), key=lambda file: (file.stem != _NETWORK, file.stem)
        )
    }


def _first_sentence(files: list[Path]) -> str:
    comment = " ".join(
        line[2:] for line in files[0].read_text("utf-8").splitlines() if line.startswith("# ")
    )
    return comment.partition(". ")[0].removesuffix(".") + "."
