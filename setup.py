"""Compile the kernels; everything else is declared in pyproject.toml.

SKBVS_BOUNDSCHECK=1 checks every array index, and optimises less so as to build sooner.
SKBVS_OPTIMIZE replaces the compiler's optimisation flag.
"""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKBVS_BOUNDSCHECK") == "1"
BUILD = Path("build", "checked" if CHECKED else "release")
NUMPY = Path(np.get_include())
WINDOWS = sys.platform == "win32"

# The two -fno flags let branches and square roots vectorise and change no result.
# Without fused multiply-adds, every vector width rounds in the same way.
FLAGS = [
    os.environ.get("SKBVS_OPTIMIZE", "-O1" if CHECKED else "-O3"),
    "-g1",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-ffp-contract=off",
]
if sys.platform == "linux":
    FLAGS.append("-fno-plt")  # With few rows, calls to exp and log are much of a fit.


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in Path("skbvs").rglob("*.h")],
        include_dirs=[".", str(NUMPY)],
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib")],
        libraries=["npyrandom"] if WINDOWS else ["npyrandom", "m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_22_API_VERSION")],
        extra_compile_args=[] if WINDOWS else FLAGS,
    )


def kernels() -> list[Extension]:
    # MANIFEST.in lists all that an sdist needs, unless the same command builds too.
    builds = ("build", "bdist", "install", "develop", "editable_wheel")
    if {"sdist", "egg_info"} & set(sys.argv) and not any(
        argument.startswith(builds) for argument in sys.argv[1:]
    ):
        return []
    # Cython's support code for memory views, compiled once and not in every module.
    runtime = extension(Path("skbvs/_kernels/_runtime.c"))
    return cythonize(
        [runtime, *map(extension, sorted(Path("skbvs").rglob("*.pyx")))],
        shared_utility_qualified_name=runtime.name,
        build_dir=str(BUILD / "cython"),
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "show_performance_hints": not CHECKED,
            "auto_pickle": False,
            "freethreading_compatible": True,
        },
    )


class BuildWithProgress(build_ext):
    """Counts the modules in the form that Cython uses, which `make` looks for."""

    def build_extension(self, module: Extension) -> None:
        place, count = self.extensions.index(module) + 1, len(self.extensions)
        sys.stdout.write(f"[{place:2}/{count}] Compiling {module.name}\n")
        super().build_extension(module)


if __name__ == "__main__":
    setup(
        ext_modules=kernels(),
        cmdclass={"build_ext": BuildWithProgress},
        options={
            "build": {"build_base": str(BUILD)},
            "build_ext": {"parallel": os.cpu_count()},
        },
    )
