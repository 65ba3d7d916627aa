"""Says what an environment has of dapd-ray. It is sent to clusters as text, so stands alone."""

import hashlib
import importlib.metadata
import importlib.util
import json
import sys
from pathlib import Path

MARK = "dapd-probe "


def source_digest(package: Path) -> str:
    files = sorted(path for path in package.rglob("*") if path.suffix in (".py", ".jinja"))
    files = [path for path in files if path.relative_to(package).parts[0] != "examples"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _version(distribution: str) -> "str | None":
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


if __name__ == "__main__":
    # The job itself will run in another folder than this one.
    sys.path = [entry for entry in sys.path if entry]
    found = importlib.util.find_spec("dapd_ray")
    report = {
        "python": sys.version_info[:2],
        "digest": source_digest(Path(found.origin).parent) if found and found.origin else None,
        "versions": {name: _version(name) for name in sys.argv[1:]},
    }
    print(MARK + json.dumps(report))
