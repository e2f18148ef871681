"""Imports go one way, and no optional package is imported early."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import cross_sklearn

PACKAGE = Path(cross_sklearn.__file__).parent
LAYERS = [
    {"_base"},
    {"_tensor", "_domains"},
    {"_io", "_statistics"},
    {"_sheets", "_models"},
    {"_inference"},
    {"_cross", "_filling"},
    {"_adaptive", "_cohort"},
    {"_estimators"},
    {"_compress", "_evaluate", "_fill", "_save", "datasets", "metrics", "plotting"},
    {"_cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def imports(parts):
    """Return every import from a module, late ones and those for type checking too."""
    nodes = ast.walk(ast.parse(MODULES[parts].read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.ImportFrom)]


def imported(parts):
    for node in (node for node in imports(parts) if node.level):
        stem = parts[: -node.level] + tuple(node.module.split(".") if node.module else ())
        names = [alias.name for alias in node.names] + ["__init__"] * bool(stem)
        yield from (MODULES.keys() & {stem, *((*stem, name) for name in names)}) - {parts}


def test_imports_go_down():
    for parts in MODULES:
        for target in {target[0] for target in imported(parts)} - {parts[0]}:
            assert HEIGHT[target] < HEIGHT[parts[0]], f"{parts} imports {target}"
        for name in (node.module for node in imports(parts) if not node.level):
            if name.startswith("sklearn"):
                assert (parts[0] in ("_estimators", "_cli"), "._" in name) == (True, False), parts


def test_a_family_knows_no_other():
    shared = {"__init__", "base", "interpolated", "interpolation"}
    for parts in (parts for parts in MODULES if parts[0] == "_models"):
        others = {target[1] for target in imported(parts) if target[0] == "_models"}
        assert others - shared <= {parts[1]}, parts


def test_nothing_asks_what_type_a_model_has():
    texts = [path.read_text("utf-8") for path in MODULES.values()]
    base = re.compile(r"class (\w+)\((?:Predictor|Model|Interpolated)\)")
    names = "|".join(name for text in texts for name in base.findall(text))
    assert "GaussianProcess" in names
    assert not any(re.search(rf"isinstance\(.*\b({names})\b", text) for text in texts)


def test_only_the_adapters_ask_where_an_object_comes_from():
    question = re.compile(r'comes_from\(.*"(pandas|polars|xarray|dask)"')
    asking = {
        parts[:2] for parts, path in MODULES.items() if question.search(path.read_text("utf-8"))
    }
    assert asking == {("_io", "containers")}


def test_only_the_choice_knows_more_than_one_strategy():
    strategies = {
        ("_adaptive", "cross", "strategy"),
        ("_adaptive", "grid"),
        ("_adaptive", "singles"),
    }
    users = {parts for parts in MODULES if strategies & set(imported(parts))}
    assert users == {("_adaptive", "choice")}


def test_imports_make_no_circle():
    graph = {parts: set(imported(parts)) for parts in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index(("_cross", "algorithms")) < order.index(("_cross", "completion"))


def test_no_extra_is_imported_with_the_package():
    extras = {"matplotlib", "tqdm", "tensorly", "nibabel", "h5py", "zarr", "dask", "xarray"}
    extras |= {"netCDF4", "tifffile", "openpyxl", "polars"}
    names = [".".join(("cross_sklearn", *parts)) for parts in MODULES if "__init__" not in parts]
    script = f"import sys, {', '.join(names)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert extras.isdisjoint(loaded.stdout.split())
