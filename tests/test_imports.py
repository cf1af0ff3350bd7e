"""No import circle, even through functions or TYPE_CHECKING, which import-linter is set to pass over."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    tuple(part for part in path.relative_to(ROOT).with_suffix("").parts if part != "__init__"): path
    for path in (ROOT / "randres_hpc").rglob("*.py")
}


def imported_by(path):
    package = path.parent.relative_to(ROOT).parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, alias.name) if (*base, alias.name) in MODULES else base for alias in node.names)


def imports():
    return {module: set(imported_by(path)) & MODULES.keys() for module, path in MODULES.items()}


def test_modules_import_each_other_one_way():
    graph = imports()
    assert any(graph.values())
    TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_packages_import_each_other_one_way_at_every_depth():
    siblings = defaultdict(set)
    for module, targets in imports().items():
        for target in targets:
            for depth in range(1, min(len(module), len(target)) + 1):
                if module[:depth] != target[:depth]:
                    siblings[module[:depth]].add(target[:depth])
                    break
    TopologicalSorter(siblings).prepare()
