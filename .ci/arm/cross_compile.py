"""Compile the kernels for aarch64, as setup.py would there, if they have changed.

Beside each module are the C that was compiled (.i) and the compiler's report on its
loops (.vec). Every loop starts a line of that C, so the report tells apart the loops
of one macro.
"""

import argparse
import json
import os
import runpy
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

QUESTION = """
import json, numpy, sysconfig
paths = {"numpy": numpy.__path__[0], "numpy_include": numpy.get_include()}
print(json.dumps(sysconfig.get_config_vars() | sysconfig.get_paths() | paths))
"""


def compile_module(module, compiler, config, folder):
    library = folder.joinpath(*module.name.split(".")).with_suffix(".so")
    inputs = [*module.sources, *module.depends, "setup.py", __file__, config["numpy"]]
    if library.exists() and library.stat().st_mtime > max(
        map(os.path.getmtime, inputs)
    ):
        return library
    print(f"Compiling {module.name} for aarch64\n", end="", flush=True)
    library.parent.mkdir(parents=True, exist_ok=True)
    source, report = library.with_suffix(".i"), library.with_suffix(".vec")
    flags = [*shlex.split(config["CFLAGS"]), "-fPIC", *module.extra_compile_args]

    # Debian's pyconfig.h includes the architecture's own, from the folder above it.
    python = Path(config["include"])
    preprocess = ["-I.", f"-I{python}", f"-I{config['numpy_include']}"]
    preprocess += [f"-idirafter{python.parent}", "-E", "-P", *module.sources]
    preprocess += [f"-D{name}={value}" for name, value in module.define_macros]
    code = subprocess.check_output([compiler, *flags, *preprocess], text=True)
    source.write_text(code.replace(" for (", "\nfor ("))

    report.unlink(missing_ok=True)
    flags += ["-w", "-shared", f"-fopt-info-vec-optimized-missed={report}"]
    link = [f"-L{config['numpy']}/random/lib", *(f"-l{x}" for x in module.libraries)]
    subprocess.check_call([compiler, *flags, source, *link, "-o", library])
    return library


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("compiler")
    parser.add_argument("python", help="one for aarch64, which has NumPy")
    parser.add_argument("folder", type=Path, help="for the output")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    config = json.loads(subprocess.check_output([options.python, "-c", QUESTION]))

    # Cython's output is the same for every processor, so the usual build shares it.
    modules = runpy.run_path("setup.py")["kernels"]()
    with ThreadPoolExecutor(options.jobs) as pool:
        arguments = options.compiler, config, options.folder
        built = set(pool.map(lambda m: compile_module(m, *arguments), modules))
    for path in list(options.folder.rglob("*.*")):
        if path.with_suffix(".so") not in built:
            path.unlink()


if __name__ == "__main__":
    main()
