"""The rules that import-linter does not bring. `make lint` checks them."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from importlinter import Contract, ContractCheck, output


class Breaches(Contract):
    def check(self, graph, verbose):
        breaches = list(self.breaches(graph))
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for breach in check.metadata["breaches"]:
            output.print_error(breach)


class Offered(Breaches):
    """No module imports a private module of another package."""

    def breaches(self, graph):
        return (
            f"{importer} -> {imported}"
            for imported in sorted(graph.modules)
            if imported.count(".") > 1
            for importer in sorted(graph.find_modules_that_directly_import(imported))
            if importer.split(".")[:2] != imported.split(".")[:2]
        )


class Acyclic(Breaches):
    """Imports inside functions and those for type checking count too."""

    def breaches(self, graph):
        imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            yield " -> ".join(reversed(error.args[1]))


class DistinctClassNames(Breaches):
    """A leading underscore does not tell two apart."""

    def breaches(self, graph):
        places = defaultdict(list)
        for path in sorted((Path(__file__).parents[1] / "emo").rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ClassDef):
                    places[node.name.lstrip("_")].append(f"{path.parent.name}/{path.name}")
        return (f"{name}: {', '.join(each)}" for name, each in places.items() if each[1:])
