"""The shape of the package: imports point down and use doors; the public names are documented."""

import ast
import graphlib
import importlib

import tf_deepgenmsm as dg

from .systems import ROOT, python

PACKAGE = ROOT / "tf_deepgenmsm"
LAYERS = [
    {"_backend", "_cores", "_errors", "_format", "_labels", "_registration", "_wording"},
    {"_data"},
    {"_chemistry", "_classical", "_kinetics", "_record", "_sampling", "prinz"},
    {"_coordinates", "_graphs", "coordinates", "losses", "networks"},
    {"_landings", "_planning", "_states"},
    {"_core", "_export", "_models"},
    {"_explanation", "analysis"},
    {"_training"},
    {"_report", "_serving", "_tasks", "plots"},
    {"_cli", "__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """(importer, module, name) inside the package. Modules are tuples of their path's parts."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = (*own[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    if module or alias.name in LEVEL:
                        yield own, module or (alias.name,), alias.name


def test_imports_point_down():
    found = list(imports())
    assert len(found) > 100
    for own, module, _ in found:
        assert LEVEL[module[0]] <= LEVEL[own[0]], f"{own} imports {module}"


def test_imports_form_no_circle():
    needs = {}
    for own, module, _ in imports():
        if own[-1] != "__init__":
            needs.setdefault(own, set()).add(module)
            if own[0] != module[0]:
                needs.setdefault(own[0], set()).add(module[0])
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 100


def test_a_folder_is_entered_by_its_door():
    for own, module, name in imports():
        if own == ("__init__",) and module[0] == "_tasks":
            continue
        assert module[:-1] == own[: len(module) - 1], f"{own} reaches into {module}"
        if PACKAGE.joinpath(*module).is_dir() and module != own[: len(module)] and module != (name,):
            door = importlib.import_module(".".join(["tf_deepgenmsm", *module]))
            assert name in getattr(door, "__all__", [name]), f"{module} does not offer {name}"


def test_the_lower_layers_need_no_tensorflow():
    names = ", ".join(f"tf_deepgenmsm.{name}" for layer in LAYERS[:3] for name in layer)
    python("-c", f"import sys, {names}; assert not {{'tensorflow', 'keras'}} & set(sys.modules)")


def test_folders_are_small_and_say_what_they_are_for():
    for door in PACKAGE.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(door.read_text(encoding="utf-8"))), door
        assert sum(path.is_file() for path in door.parent.iterdir()) <= 15, door.parent


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (dg, *(importlib.import_module(f"tf_deepgenmsm.{name}") for name in dg._MODULES)):
        for name in module.__all__:
            assert getattr(module, name).__doc__ is not None or module is dg.plots
            assert f"`{name}" in reference, name
