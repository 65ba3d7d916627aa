"""The same as `dapd cluster`: Ray nodes and an MLflow server on this machine."""

import sys

from dapd_ray.cli.main import exit_code

if __name__ == "__main__":
    sys.exit(exit_code(["cluster", *sys.argv[1:]]))
