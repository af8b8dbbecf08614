"""Imports go one way, and the slow or optional libraries wait until they are needed."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

from tests.manual import ROOT

ORDER = (
    "_version", "_released", "_lazy", "_registry", "_types", "trace", "errors", "_kernels", "_core",
    "chains", "equations", "finite", "truncation", "distribution", "timing", "models", "formats",
    "fit", "study", "plots", "_report", "_gui", "cli", "__main__",
)  # fmt: skip


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name.split(".")[1] for name in names if name.startswith("smc."))


def test_a_folder_imports_only_from_those_before_it():
    package = ROOT / "smc"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = ORDER.index(path.relative_to(package).parts[0].removesuffix(".py"))
        assert set(imported_parts(path)) <= set(ORDER[: own + 1]), path


def test_the_commands_help_loads_no_numerical_library():
    program = "import sys, smc.cli; smc.cli.main([]); print('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "False\n", done.stderr


def test_solving_loads_no_optional_library():
    program = (
        "import sys, smc; smc.stationary(smc.models.sm_ph_1()).mean();"
        "print(sys.modules.keys() & {'h5py', 'mpi4py', 'matplotlib', 'pandas'})"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr


def running_imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom):
            yield from ((child.module, f"{child.module}.{alias.name}") for alias in child.names)
        elif isinstance(child, ast.Import):
            yield from ((alias.name, alias.name) for alias in child.names)
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from running_imports(child)


def test_imports_form_no_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "smc").rglob("*.py")
    }
    graph = {}
    for name, path in paths.items():
        imports = running_imports(ast.parse(path.read_text("utf-8")))
        targets = {member if member in paths else module for module, member in imports}
        graph[name] = (targets & paths.keys()) - {name}
    # A circle raises CycleError, which names its modules.
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)
