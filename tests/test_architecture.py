"""Imports run one way, and start-up loads nothing heavy."""

import ast
import subprocess
import sys

BASE = {"data", "results", "parameters"}
MAY_IMPORT = {
    "data": set(),
    "results": {"data"},
    "parameters": BASE,
    "estimators": BASE,
    "counterfactual": BASE,
    "calibration": BASE | {"estimators", "counterfactual"},
    "simulate": BASE | {"counterfactual"},
    "inference": BASE | {"estimators"},
}


def imported_packages(path):
    """At the top of a module. A result reaches its plots through an import inside the method."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("estim"):
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_imports_run_one_way(root):
    packages = {path.parent.name for path in (root / "estim").glob("*/__init__.py")}
    wrong = [
        (str(path.relative_to(root)), other)
        for package, allowed in MAY_IMPORT.items()
        for path in (root / "estim" / package).rglob("*.py")
        for other in imported_packages(path)
        if other in packages - allowed - {package}
    ]
    assert wrong == []


def test_importing_and_help_load_no_heavy_library():
    code = "import sys, estim.study.cli; print(sorted({'pandas', 'numba', 'scipy', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
