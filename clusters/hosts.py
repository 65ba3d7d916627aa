"""Test hosts on one Linux machine: a Ray cluster whose packets can really be lost.

    sudo .venv/bin/python clusters/hosts.py faults      the table in docs/clusters.md
    sudo .venv/bin/python clusters/hosts.py job         a job from one host, logged on another
    sudo .venv/bin/python clusters/hosts.py parts       a split network, whose driver is killed

Each host has its own network stack, processes and mounts. They are joined by a switch that leads
nowhere, so no packet leaves them. They end with this program, and after --seconds at the latest.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click
import psutil

from dapd_ray.runtime.ray.cluster import private_home, short_temp_folder
from dapd_ray.support.processes.services import end_processes
from dapd_ray.tracking.store import SERVER_ENVIRONMENT

DAPD = [sys.executable, "-m", "dapd_ray"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def why_impossible():
    if missing := [tool for tool in ("ip", "nft", "unshare", "nsenter") if not shutil.which(tool)]:
        return f"test hosts need {' and '.join(missing)}, from iproute2, nftables and util-linux"
    probe = "ip link add lan type bridge && nft add table ip probe && mount -t tmpfs probe /dev/shm"
    tried = subprocess.run(
        ["unshare", "--net", "--mount", "--pid", "--fork", "sh", "-c", probe], **PIPES
    )
    return tried.returncode and f"namespaces are not allowed here: {tried.stderr.strip()}"


def address(host):
    return f"10.203.0.{host}"


class Hosts:
    """Hosts are numbered from 1, which is Ray's head."""

    def __init__(self, count, seconds=600):
        self._count, self._seconds, self._exits = count, seconds, ExitStack()

    def __enter__(self):
        try:
            self._build()
        except BaseException:
            self._exits.close()
            raise
        return self

    def __exit__(self, *error):
        self._exits.close()

    def command(self, host, *arguments):
        enter = [
            "nsenter",
            f"--target={self._inits[host].pid}",
            "--net",
            "--pid",
            "--mount",
            "--uts",
        ]
        # nsenter would open the folder outside the host, and so past what is hidden from it.
        return [*enter, "env", f"--chdir={Path.cwd()}", *map(str, arguments)]

    def start(self, host, *arguments, **variables):
        process = subprocess.Popen(
            self.command(host, *arguments), env=self.variables | variables, **PIPES
        )
        self._exits.callback(process.kill)
        return process

    def run(self, host, *arguments):
        """For a command that leaves servers running, which would hold a pipe open."""
        with tempfile.TemporaryFile("w+") as log:
            done = subprocess.run(
                self.command(host, *arguments), env=self.variables, stdout=log, stderr=log
            )
            log.seek(0)
            if done.returncode:
                raise click.ClickException(
                    f"host {host}: {arguments[0]} failed: {log.read()[-800:]}"
                )

    def start_ray(self, hosts, jobs=False):
        """Host K gets the label host=K."""
        head = [
            "--head",
            f"--temp-dir={self._ray_folder}",
            f"--include-dashboard={jobs}",
            "--dashboard-host",
            address(1),
        ]
        for host in hosts:
            role = head if host == 1 else ["--address", self.variables["RAY_ADDRESS"]]
            size = ["--num-cpus=1", "--object-store-memory=500000000", f"--labels=host={host}"]
            self.run(host, "ray", "start", *role, *size, f"--node-ip-address={address(host)}")

    def lose(self, percent):
        """From now on each host drops this share of the packets that reach it from the others."""
        rule = (
            f"iifname eth0 numgen random mod 1000 < {round(10 * percent)} drop" if percent else ""
        )
        table = f"table ip loss {{ chain in {{ type filter hook input priority 0; {rule}\n}}\n}}"
        for host in self._inits:
            subprocess.run(
                self.command(host, "nft", "-f", "-"),
                input=f"flush ruleset\n{table}\n",
                text=True,
                check=True,
            )

    @contextmanager
    def unplugged(self, host):
        self._at_switch("link", "set", f"port{host}", "down")
        yield
        self._at_switch("link", "set", f"port{host}", "up")

    def crash(self, host):
        end_processes([self._inits.pop(host)])

    def hide(self, host, folder):
        """That host then sees an empty folder of its own there."""
        self.run(host, "mount", "-t", "tmpfs", "hidden", Path(folder).absolute())

    def _build(self):
        home = short_temp_folder()
        self._exits.callback(shutil.rmtree, home, ignore_errors=True)
        self._ray_folder = home / "ray"
        self._ray_folder.mkdir()
        self.variables = (
            os.environ
            | private_home(home)
            | SERVER_ENVIRONMENT
            | {
                "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
                "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
                "RAY_AUTH_MODE": "token",
                "RAY_AUTH_TOKEN": secrets.token_hex(32),
                "RAY_ADDRESS": f"{address(1)}:6379",
            }
        )
        # As on a cluster that was started by hand.
        del self.variables["RAY_max_direct_call_object_size"]
        self._switch = self._namespace()
        self._at_switch("link", "add", "lan", "up", "type", "bridge")
        self._inits = {host: self._namespace() for host in range(1, self._count + 1)}
        for host, init in self._inits.items():
            self._at_switch(
                "link",
                "add",
                f"port{host}",
                "master",
                "lan",
                "up",
                "type",
                "veth",
                "peer",
                "name",
                "eth0",
                "netns",
                init.pid,
            )
            steps = [
                f"hostname host{host}",
                "ip link set lo up",
                "ip link set eth0 up",
                f"ip addr add {address(host)}/24 dev eth0",
            ]
            self.run(host, "sh", "-c", " && ".join(steps))
            for folder in ("/dev/shm", self._ray_folder):
                self.hide(host, folder)

    def _namespace(self):
        """Its first process, and so every other, ends when our pipe closes or time is up."""
        isolate = ["unshare", "--net", "--pid", "--uts", "--mount-proc", "--kill-child"]
        process = subprocess.Popen(
            [*isolate, "timeout", str(self._seconds), "cat"],
            stdin=subprocess.PIPE,
            **PIPES,
        )
        self._exits.callback(process.communicate)
        os.write(process.stdin.fileno(), b"\n")
        if not process.stdout.readline():
            raise click.ClickException("a namespace could not be made")
        return psutil.Process(process.pid).children()[0]

    def _at_switch(self, *arguments):
        subprocess.run(
            ["nsenter", f"--target={self._switch.pid}", "--net", "ip", *map(str, arguments)],
            check=True,
        )


def summary_of(process):
    printed, said = process.communicate()
    if not printed:
        raise click.ClickException(said[-2000:])
    return json.loads(printed)


def wait_for_ticks(process):
    for line in process.stderr:
        if line.startswith("tick"):
            return


def run_on(hosts, *arguments):
    return hosts.start(1, *DAPD, "run", *arguments, "--no-mlflow", "--json", "--time-limit", 120)


def killed_and_resumed(hosts, retailers):
    """Each host can read only its own part. Returns the summary of the resumed run."""
    hosts.run(
        1,
        *DAPD,
        "generate",
        "--retailers",
        retailers,
        "--parts",
        3,
        "--pin",
        "host",
        "--out",
        "split",
    )
    for host in (1, 2, 3):
        for other in {1, 2, 3} - {host}:
            hosts.hide(host, f"split/part-{other}")
    first = run_on(
        hosts,
        "split",
        "--max-delay",
        5,
        "--loss",
        0.1,
        "--tol",
        0,
        "--out",
        "out",
        "--checkpoint-every",
        1,
    )
    while not Path("out/checkpoint.arrow").exists():
        if first.poll() is not None:
            raise click.ClickException(first.stderr.read())
        time.sleep(0.1)
    end_processes(psutil.Process(first.pid).children())
    first.communicate()
    return summary_of(run_on(hosts, "--resume", "out", "--tol", 1e-4))


def show(name, summary):
    keys = (
        "ticks",
        "solve_seconds",
        "mean_age_ms",
        "max_age_ms",
        "round_trip_ms",
        "network_delay_ms",
        "mean_staleness",
        "restarts",
    )
    figures = ", ".join(f"{key} {summary[key]:,.1f}".removesuffix(".0") for key in keys)
    click.echo(f"{name}: {summary['status']} on {summary['ray_nodes']} hosts; {figures}")


@click.group(help=__doc__.splitlines()[0])
@click.option("--seconds", default=900, show_default=True, help="The hosts' longest life.")
@click.pass_context
def main(context, seconds):
    if cause := why_impossible():
        raise click.ClickException(cause)
    os.chdir(context.with_resource(tempfile.TemporaryDirectory()))
    context.obj = context.with_resource(Hosts(3, seconds))


@main.command()
@click.option(
    "--lose", "losses", type=float, multiple=True, default=(0, 2, 10), help="Per cent of packets."
)
@click.option("--unplug/--no-unplug", default=True, help="Also unplug a host for 8 s.")
@click.option("--crash/--no-crash", default=True, help="Also crash a host.")
@click.pass_obj
def faults(hosts, losses, unplug, crash):
    """Three regions of 100,000 lanes under real faults."""
    hosts.start_ray((1, 2, 3))
    hosts.run(1, *DAPD, "generate", "--retailers", 25_000, "--out", "chain")
    for percent in losses:
        hosts.lose(percent)
        show(f"{percent:g}% of packets lost", summary_of(run_on(hosts, "chain", "--actors", 3)))
    hosts.lose(0)
    if unplug:
        wait_for_ticks(process := run_on(hosts, "chain", "--actors", 3))
        with hosts.unplugged(3):
            time.sleep(8)
        show("a host unplugged for 8 s", summary_of(process))
    if crash:
        wait_for_ticks(process := run_on(hosts, "chain", "--actors", 3))
        hosts.crash(3)
        show("a host crashed", summary_of(process))


@main.command()
@click.pass_obj
def job(hosts):
    """Host 2 submits to the head on host 1, and the runs go to an MLflow server on host 3."""
    hosts.start_ray((1, 2, 3), jobs=True)
    server, store = f"http://{address(3)}:5000", "sqlite:///server.db"
    hosts.start(
        3, "mlflow", "server", "--host", address(3), "--workers", 1, "--backend-store-uri", store
    )
    wait = (
        f"import time, requests\nwhile True:\n try: requests.get('{server}/health'); break\n "
        "except OSError: time.sleep(1)"
    )
    hosts.run(2, sys.executable, "-c", wait)
    Path("job.toml").write_text(
        '[network]\nretailers = 2000\n[settings]\nengine = "ray"\nactors = 3\nlayout = "regions"\n'
    )
    hosts.run(
        2,
        *DAPD,
        "submit",
        "job.toml",
        "--address",
        f"{address(1)}:8265",
        "--tracking-uri",
        server,
        "--out",
        "out",
    )
    show("the job", json.loads(next(Path("out").glob("trials/*/summary.json")).read_text()))
    runs = f"mlflow.MlflowClient('{server}').search_runs(['1'])"
    ask = f"import mlflow; print([run.data.tags.get('status', 'parent') for run in {runs}])"
    click.echo(
        f"The server's runs: {hosts.start(2, sys.executable, '-c', ask).communicate()[0].strip()}"
    )


@main.command()
@click.pass_obj
def parts(hosts):
    """A split network of 100,000 lanes, of which each host can read only its own part."""
    hosts.start_ray((1, 2, 3))
    show("resumed after the driver was killed", killed_and_resumed(hosts, 25_000))


if __name__ == "__main__":
    main()
