import ast
import shutil
import subprocess
import sys
from pathlib import Path

import skbvs

PACKAGE = Path(skbvs.__file__).parent
MODELS = {"selection", "quantile", "graph", "exppower"}


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(PACKAGE, tmp_path / "skbvs", ignore=compiled)
    command = [sys.executable, "-c", "import skbvs"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "are not built. In the checkout, run `make`" in result.stderr


def test_every_compiled_module_has_a_stub():
    sources = list(PACKAGE.rglob("*.pyx"))
    assert sources
    assert [s for s in sources if not s.with_suffix(".pyi").exists()] == []


def test_imports_run_one_way():
    for source in PACKAGE.glob("*/*.py"):
        imported = {
            node.module.split(".")[1]
            for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("skbvs.")
        }
        below = MODELS if source.parent.name == "plotting" else set()
        below = {"quantile"} if source.parent.name == "graph" else below
        assert imported <= {"_common", source.parent.name, *below}, source


def test_importing_needs_no_extra():
    code = "import sys, skbvs; print({'matplotlib', 'networkx'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=PACKAGE.parent)
    assert output.strip() == b"set()"
