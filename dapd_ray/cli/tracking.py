"""`dapd ui` and `dapd upload`."""

import sys
from pathlib import Path

import click

from dapd_ray.cli import display
from dapd_ray.cli.options import tracking_uri_option
from dapd_ray.support.errors import InputError
from dapd_ray.support.processes.addresses import redacted
from dapd_ray.tracking.store import is_server, runs_table, sqlite_path, store_uri

_MOST_LISTED = 10


@click.command("ui")
@click.argument("name", default="")
@tracking_uri_option
@click.option("--port", type=click.IntRange(1, 65535), help="[default: 5000, or a free one]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def ui_command(name: str, tracking_uri: str | None, port: int | None, no_browser: bool) -> None:
    """Open MLflow on the runs of the experiment NAME, or of the latest. Ctrl-C stops it."""
    import time
    import webbrowser

    from dapd_ray.support.processes.interrupts import stop_requests
    from dapd_ray.tracking.server import mlflow_server
    from dapd_ray.tracking.tracker import Tracker

    uri = store_uri(tracking_uri)
    if (database := sqlite_path(uri)) and not database.exists():
        raise InputError(f"{database}: there is no MLflow store here yet; `dapd run` makes one")
    tracker = Tracker(uri, lambda _: None, "--open", name)
    tracker.close(patient=True)
    if tracker.failure:
        raise InputError(f"cannot open MLflow at {redacted(uri)}: {tracker.failure}")

    def show(base: str) -> None:
        (_, first), *others = tracker.experiments.items() or [("", "0")]
        address = runs_table(base, first)
        click.echo(address)
        for other, experiment_id in others[:_MOST_LISTED]:
            display.say(f"  {other}: {runs_table(base, experiment_id)}")
        if not no_browser and sys.stdout.isatty():
            webbrowser.open(address)

    if is_server(uri):
        return show(redacted(uri))
    with stop_requests() as stop, mlflow_server(uri, port, stop) as server:
        show(server.address)
        display.say("MLflow is running. Ctrl-C stops it.")
        while not stop() and server.process.poll() is None:
            time.sleep(0.2)
    return None


@click.command("upload")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@tracking_uri_option
def upload_command(folder: Path, tracking_uri: str | None) -> int:
    """Send MLflow the runs under FOLDER that it did not get while they ran."""
    return upload(folder, store_uri(tracking_uri))


def upload(folder: Path, uri: str) -> int:
    from dapd_ray.tracking.journal import pending_journals
    from dapd_ray.tracking.tracker import Tracker

    journals = pending_journals(folder.absolute())
    if not journals:
        display.say(f"{folder} has nothing that MLflow lacks.")
        return 0
    tracker = Tracker(uri, display.warn)
    for journal in journals:
        tracker.follow(journal)
    pending = tracker.close(patient=True)
    display.say(f"{len(journals) - len(pending):,} of {len(journals):,} runs uploaded.")
    display.show_destination(folder, tracker, journals[0].name, pending)
    return 1 if pending else 0
