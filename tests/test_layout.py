"""Imports go one way, and no optional package is imported early."""

import ast
import subprocess
import sys
from pathlib import Path

import cross_sklearn

PACKAGE = Path(cross_sklearn.__file__).parent
LAYERS = [
    {"_base"},
    {"_tensor"},
    {"_sources"},
    {"_sampling"},
    {"_recovery"},
    {"_adaptive", "_estimators", "_storage"},
    {"_compress", "datasets", "metrics", "plotting"},
    {"_cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_imports_go_down():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.ImportFrom) or node.module is None:
                continue
            target = node.module.partition(".")[0]
            if node.level == len(parts):
                assert HEIGHT[target] < HEIGHT[parts[0]], f"{path.name} imports {target}"
            elif target == "sklearn":
                assert parts[0] in ("_estimators", "_cli"), path.name
                assert "._" not in node.module, path.name


def test_no_extra_is_imported_with_the_package():
    extras = {"matplotlib", "tqdm", "tensorly", "nibabel", "h5py", "zarr", "dask", "xarray"}
    script = "import sys, cross_sklearn._cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert extras.isdisjoint(loaded.stdout.split())
