import ast

from support import ROOT

PACKAGE = ROOT / "dapd_ray"
LAYERS = [
    "cli",
    "jobs",
    "experiments",
    "api",
    "tracking",
    "report",
    "parts",
    "solver",
    "runtime",
    "faults",
    "algorithms",
    "io",
    "model",
]


def imports():
    """Each file's folder below the package, with every module that it imports, however late."""
    for file in PACKAGE.rglob("*.py"):
        folder = file.parent.relative_to(PACKAGE).parts
        if folder[:1] == ("examples",) or file in (
            PACKAGE / "__init__.py",
            PACKAGE / "__main__.py",
        ):
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    yield file, folder, (prefix + alias.name).split(".")


def test_imports_run_down_the_layers_and_never_up():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    for file, folder, (package, *path) in imports():
        if package == "dapd_ray" and path and path[0] in LAYERS:
            assert folder and LAYERS.index(path[0]) >= LAYERS.index(folder[0]), (file, path)


def test_the_agents_side_knows_neither_the_users_network_nor_ray():
    for file, folder, path in imports():
        if folder[:1] in (("runtime",), ("algorithms",), ("faults",)):
            assert path[:3] != ["dapd_ray", "model", "network"], file
            assert path[0] != "ray" or folder == ("runtime", "ray"), file
