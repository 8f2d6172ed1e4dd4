"""Simulation-based calibration of the sampler, at length."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import HERE, run
from tests.selection.calibration import CASES, label, z_scores
from tests.selection.sampler import mixed_calibration as mixed
from tests.selection.sampler import outcome_calibration as outcomes

# A term of an acceptance ratio, the line without it, and a case that uses the move.
OMISSIONS = {
    "a birth's proposal density": (
        "sampler/_joint.pyx",
        "return -log_proposal(&proposal, slope)",
        "return 0",
        "normal-mom",
    ),
    "a jump's proposal density for df": (
        "likelihoods/_student.pyx",
        "landing.log_shape += ",
        "landing.log_shape += 0 * ",
        "all-mom",
    ),
    "the kinetic energy": (
        "sampler/_hamiltonian.pyx",
        "return (squares - ",
        "return 0 * (squares - ",
        "laplace-imom",
    ),
}
_RUN_CASE = """
import sys
from tests.selection.calibration import CASES, label, z_scores
case = next(case for case in CASES if label(case) == sys.argv[1])
scores = z_scores(case, 500).abs()
print(f"{scores.max():.1f}|{scores.idxmax()}")
"""


def families(quick: bool) -> list[dict]:
    """The largest z-score of each case, over 500 data sets."""
    cases = [(label(case), z_scores, case) for case in CASES]
    cases += [(outcomes.label(c), outcomes.z_scores, c) for c in outcomes.CASES]
    return _largest(cases, quick)


def random_effects(quick: bool) -> list[dict]:
    """The same, with clusters or a sampled background."""
    return _largest([(mixed.label(c), mixed.z_scores, c) for c in mixed.CASES], quick)


def _largest(cases: list[tuple], quick: bool) -> list[dict]:
    rows = []
    for name, score, case in cases[:1] if quick else cases:
        scores = score(case, 10 if quick else 500, seed=1).abs()
        rows.append(
            {
                "case": name,
                "z-scores": len(scores),
                "largest": scores.max(),
                "that of": scores.idxmax(),
            }
        )
    return rows


def omissions(quick: bool) -> list[dict]:
    """The same, in a copy that is built without one term of a ratio."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        left_out = shutil.ignore_patterns(".*", "build", "doc")
        shutil.copytree(HERE.parent, folder, ignore=left_out, dirs_exist_ok=True)
        for term, (name, right, wrong, case) in OMISSIONS.items():
            source = Path(folder, "skbvs/selection", name)
            text = source.read_text()
            if text.count(right) != 1:
                raise ValueError(f"{name} no longer has the line {right!r}.")
            rows.append({"left out": term, "case": case})
            if quick:
                continue
            source.write_text(text.replace(right, wrong))
            build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
            subprocess.run(build, cwd=folder, check=True, capture_output=True)
            command = [sys.executable, "-c", _RUN_CASE, case]
            output = subprocess.check_output(command, cwd=folder, text=True)
            rows[-1]["largest"], rows[-1]["that of"] = output.strip().split("|")
            source.write_text(text)
    return rows


if __name__ == "__main__":
    run(families, random_effects, omissions)
