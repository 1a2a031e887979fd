"""Data flows one way through the package."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = [
    "numerics",
    "settings",
    "keywords",
    "report",
    "files",
    "sql",
    "survey",
    "variance",
    "weighting",
    "estimation",
    "reading",
    "targets",
    "network",
    "planning",
    "export",
    "checks",
    "reporting",
    "simulation",
    "commands",
    "api",
    "cli",
]


def imports():
    for path in (ROOT / "mfweight").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        yield (
            name,
            {
                own
                for node in nodes
                for alias in node.names
                for own in (node.module, f"{node.module}.{alias.name}")
            }
            - {"mfweight"},
        )


def test_no_import_cycle():
    graph = dict(imports())
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_no_layer_imports_a_later_one():
    def layer(name):
        return next((i for i, own in enumerate(LAYERS) if f"{name}.".startswith(f"mfweight.{own}.")), -1)

    upward = [
        (name, used)
        for name, uses in imports()
        for used in uses
        if layer(used) > layer(name) and name not in ("mfweight", "mfweight.__main__")
    ]
    assert not upward


def test_names_say_what_they_hold():
    vague = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "mfweight").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if getattr(node, "id", getattr(node, "arg", None)) in ("own", "found")
    ]
    assert not vague
