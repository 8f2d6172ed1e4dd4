import ast
import importlib
import inspect
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
from collections import Counter
from pathlib import Path

import pytest

import skbvs

PACKAGE = Path(skbvs.__file__).parent
KERNELS = sorted(PACKAGE.rglob("*.pyx"))

# A module may import from its own layer, and from those after it in any one list. It
# belongs to the longest name that it starts with.
SHARED = ["_base", "_inference", "_mcmc", "_data", "_kernels", "_typing", "exceptions"]
LAYERS = [
    [
        "plotting",
        "selection.estimators",
        "selection.adaptive",
        "selection.paper",
        "selection.sampler",
        "selection.design",
        "selection.model",
        "selection.likelihoods",
        "selection.priors",
        "selection",
        *SHARED,
    ],
    ["plotting", "graph", "quantile", *SHARED],
    ["plotting", "exppower", *SHARED],
]


def module_name(source):
    return ".".join(source.relative_to(PACKAGE).with_suffix("").parts)


def layer_of(module):
    names = [name for layers in LAYERS for name in layers]
    return max((n for n in names if f"{module}.".startswith(f"{n}.")), key=len)


def imported_layers(text):
    """By import, cimport, `cdef extern from` or `#include`."""
    pattern = r'^\s*(?:from|c?import|cdef extern from|#include) "?skbvs[./]([\w./]+)'
    return {
        layer_of(name.replace("/", "."))
        for name in re.findall(pattern, text, flags=re.MULTILINE)
    }


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(PACKAGE, tmp_path / "skbvs", ignore=compiled)
    command = [sys.executable, "-c", "import skbvs"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "are not built. In the checkout, run `make`" in result.stderr


def stub_names(body):
    return {
        node.name: node
        for node in body
        if isinstance(node, ast.ClassDef | ast.FunctionDef)
    }


@pytest.mark.parametrize("source", KERNELS, ids=module_name)
def test_stubs_are_true(source):
    module = importlib.import_module(f"skbvs.{module_name(source)}")
    stub = stub_names(ast.parse(source.with_suffix(".pyi").read_text()).body)
    assert stub.keys() == {
        name
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__
    }
    for name, node in stub.items():
        value = getattr(module, name)
        functions = {name: (node, value)}
        if inspect.isclass(value):
            bases = [base.__name__ for base in value.__bases__ if base is not object]
            assert [base.id for base in node.bases] == bases
            members = stub_names(node.body)
            offered = {k for k in vars(value) if k == "__init__" or k[0] != "_"}
            assert members.keys() == offered, name
            functions = {k: (members[k], getattr(value, k)) for k in offered}
        for key, (declared, function) in functions.items():
            if key != "__init__" and not declared.decorator_list:
                arguments = [argument.arg for argument in declared.args.args]
                assert arguments == list(inspect.signature(function).parameters)

    # A compiled constructor has no signature, so it is read from the source.
    constructors = re.findall(r"def __init__\((.*?)\):", source.read_text(), re.DOTALL)
    assert [re.findall(r"(\w+)(?:=\w+)?\s*,", f"{c},") for c in constructors] == [
        [argument.arg for argument in stub_names(node.body)["__init__"].args.args]
        for node in stub.values()
        if "__init__" in stub_names(node.body)
    ]


@pytest.mark.parametrize("suffix", ["py", "pyx", "pxd", "h"])
def test_imports_run_one_way(suffix):
    imports = {
        source: imported_layers(source.read_text(encoding="utf-8"))
        for source in PACKAGE.glob(f"*/**/*.{suffix}")
    }
    assert any(imports.values())
    for source, imported in imports.items():
        own = layer_of(module_name(source))
        below = [layers[layers.index(own) :] for layers in LAYERS if own in layers]
        assert imported <= set().union(*below), source


def defined_classes(folder):
    return {
        name
        for source in (PACKAGE / "selection" / folder).rglob("*.pyx")
        for name in re.findall(r"^cdef class (\w+)", source.read_text(), re.MULTILINE)
    }


def test_only_two_parts_of_the_sampler_name_a_family_or_a_prior():
    """Each is written for one family. The rest know only the contracts."""
    kernels = defined_classes("likelihoods") | defined_classes("priors")
    kernels -= {"Likelihood", "Kernels", "SlopePrior", "TermPrior"}
    kernels -= {"Effects", "RandomEffects"}  # They serve every family.
    assert kernels >= {"Conjugate", "Mixture", "Normal", "Poisson", "Zellner"}
    words = r"(?i:two.?piece|laplace|student|skew|asymmetry|zellner|[ie]?mom\b|_normal)"
    pattern = rf"\b({words}|(?:{'|'.join(kernels)})\b)"
    sources = (PACKAGE / "selection/sampler").glob("*.p[xy]*")
    found = {
        source.name: set(re.findall(pattern, source.read_text()))
        for source in sources
        if source.suffix != ".pyd"
    }
    assert len(found) > 10
    assert {name: named for name, named in found.items() if named} == {
        "_collapsed.pyx": {"Conjugate", "Mixture"},
        "_predictors.pxd": {"Link"},
    }


def test_no_two_classes_share_a_name():
    names = Counter(
        name
        for source in [*PACKAGE.rglob("*.py"), *KERNELS]
        for name in re.findall(r"^(?:cdef )?class (\w+)", source.read_text(), re.M)
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_the_folders_of_tests_follow_those_of_the_package():
    def folders(root):
        paths = (path.parent.relative_to(root) for path in root.rglob("__init__.py"))
        return {"/".join(part.lstrip("_") for part in path.parts) for path in paths}

    others = folders(Path(__file__).parent) - folders(PACKAGE)
    assert others <= {"pickles", "selection/spread"}


def test_the_kernels_import_no_special_function_from_scipy():
    """Their compiled names change between its releases, unlike those of BLAS."""
    for source in [*KERNELS, *PACKAGE.rglob("*.pxd")]:
        modules = re.findall(r"scipy[\w.]*(?= cimport)", source.read_text())
        assert all(name.startswith("scipy.linalg.cython_") for name in modules), source


def test_importing_needs_no_extra():
    code = "import sys, skbvs; print({'matplotlib', 'networkx'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=PACKAGE.parent)
    assert output.strip() == b"set()"


@pytest.mark.skipif(
    not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free-threaded Python"
)
def test_importing_leaves_the_gil_off():
    code = "import sys, skbvs; print(sys._is_gil_enabled())"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=PACKAGE.parent)
    assert output.strip() == b"False"


@pytest.mark.parametrize(
    ("commands", "compiles"),
    [("sdist", False), ("bdist_wheel", True), ("sdist bdist_wheel", True)],
)
def test_every_command_that_builds_gets_the_kernels(commands, compiles, monkeypatch):
    build = pytest.importorskip("Cython.Build")
    setuptools, found = pytest.importorskip("setuptools"), {}
    monkeypatch.setattr(build, "cythonize", lambda modules, **options: modules)
    monkeypatch.setattr(setuptools, "setup", lambda **options: found.update(options))
    monkeypatch.setattr(sys, "argv", ["setup.py", *commands.split()])
    monkeypatch.chdir(PACKAGE.parent)
    runpy.run_path("setup.py", run_name="__main__")
    assert len(found["ext_modules"]) == compiles * (len(KERNELS) + 1)
