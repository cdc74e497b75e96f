"""The shape of the package: imports point down, and the public names are the documented ones."""

import ast
import importlib
import importlib.util

import tf_deepgenmsm as dg

from .systems import ROOT

LAYERS = [
    {"_errors", "_registration"},
    {"_data", "_kinetics", "prinz"},
    {"networks", "losses", "coordinates", "_replicas"},
    {"_models"},
    {"analysis"},
    {"_workflow", "_serving", "_report", "plots"},
    {"_cli", "__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    checked = 0
    for path in (ROOT / "tf_deepgenmsm").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), ".".join(parts[:-1])
                )
                targets = [f"{module}.{alias.name}" for alias in node.names]
            else:
                targets = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for package, name, *_ in (f"{target}.__init__".split(".") for target in targets):
                if package == "tf_deepgenmsm" and name != "__version__":
                    assert LEVEL[name] <= LEVEL[parts[1]], f"{path} imports {name}"
                    checked += 1
    assert checked > 100


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (dg, *(importlib.import_module(f"tf_deepgenmsm.{name}") for name in dg._MODULES)):
        for name in module.__all__:
            assert getattr(module, name).__doc__ is not None or module is dg.plots
            assert f"`{name}" in reference, name
