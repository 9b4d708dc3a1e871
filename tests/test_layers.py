"""Imports go down only."""

import ast
from graphlib import TopologicalSorter

from .support import ROOT

PACKAGE = ROOT / "dolfinx_fraclap"
# From the top down. A folder or file imports from itself, and from those that follow it.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "plotting",
    "verification",
    "adaptivity",
    "meshes",
    "problems",
    "solvers",
    "assembly",
    "forms",
    "operators",
    "matrices",
    "kernels",
    "distribution",
    "integration.points",
    "integration.general",
    "integration.stiffness",
    "integration.far_field",
    "integration.near_field",
    "integration.demands",
    "integration.row_sums",
    "integration.media.on_cells",
    "integration.exterior",
    "integration.pairs",
    "integration.clusters",
    "integration.media.varying",
    "integration.media.slopes",
    "integration.media.expansion",
    "integration.media.modes",
    "integration.media.order_nodes",
    "integration.budget",
    "integration.quadrature",
    "integration.radial",
    "integration.integral",
    "integration.media.medium",
    "integration.media.__init__",
    "integration.ball",
    "integration.simplices",
    "integration.__init__",
    "pairwise",
    "runtime",
]


def modules():
    for path in PACKAGE.rglob("*.py"):
        yield ".".join(path.relative_to(PACKAGE).with_suffix("").parts), ast.parse(path.read_text())


def imports(module, tree):
    """The package's own modules that one of them imports, also within a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            parts = [
                *module.split(".")[: -node.level],
                *filter(None, (node.module or "").split(".")),
            ]
            for alias in node.names:
                named = [*parts, alias.name]
                for candidate in (named, [*named, "__init__"], parts, [*parts, "__init__"]):
                    if candidate and PACKAGE.joinpath(*candidate).with_suffix(".py").exists():
                        yield ".".join(candidate)
                        break


def depth(module):
    (found,) = (k for k, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}."))
    return found


def test_imports_go_down_only():
    graph = {module: set(imports(module, tree)) for module, tree in modules()}
    assert "integration.pairs.fibres.bundles" in graph["integration.pairs.fibres.patches"]
    upward = [(a, b) for a, imported in graph.items() for b in imported if depth(b) < depth(a)]
    assert upward == []
    TopologicalSorter(graph).prepare()  # raises for a cycle within a folder


def test_integration_knows_neither_mpi_nor_dolfinx():
    for module, tree in modules():
        if module.startswith("integration."):
            names = {
                (node.module if isinstance(node, ast.ImportFrom) else node.names[0].name) or ""
                for node in ast.walk(tree)
                if isinstance(node, ast.Import | ast.ImportFrom)
            }
            libraries = {name.split(".")[0] for name in names}
            assert libraries.isdisjoint({"mpi4py", "petsc4py", "dolfinx", "ufl"}), module
