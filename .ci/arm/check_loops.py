"""Fail unless the compiler vectorised the loops over rows, in every module.

The argument is the folder that cross_compile.py filled. The loops are those that the
macros of _vector.h make, and the plain ones over n values in the kernels' own C.
"""

import re
import sys
from collections import Counter
from pathlib import Path

# Those that cannot be vectorised, by function and by their number within it.
SERIAL = {
    ("evaluate", 2): "copies entries of a table, and NEON cannot gather",
    ("relative_risks", 2): "takes the largest of the lanes, once for all the rows",
    ("swap_weights", 2): "adds in a fixed order",
}
# A definition, unless it is within a macro.
WIDE = re.compile(r"^ *WIDE \w+ (\w+)\(.*(?<!\\)$", re.MULTILINE)
DEFINITION = re.compile(r"\bstatic (?:inline )?\w+ (\w+)\(")
PLAIN = re.compile(r"for \((?:ptrdiff_t|int) i = 0; i < n; i\+\+\)")
VERDICT = re.compile(r"\.i:(\d+):\d+: \w+: +(loop vectorized|couldn't vectorize loop)")


def loops(source):
    """By line, the name of the function and the loop's number within it."""
    found, counts, function, previous = {}, Counter(), "", ""
    for number, line in enumerate(source.read_text().splitlines(), 1):
        marked = previous.startswith(("#pragma GCC unroll", "#pragma GCC ivdep"))
        if line.startswith("for (") and (marked or PLAIN.match(line)):
            counts[function] += 1
            found[number] = function, counts[function]
        function = [function, *DEFINITION.findall(line)][-1]
        previous = line.strip() or previous
    return found


def main():
    vectorized, faults = set(), set()
    for source in Path(sys.argv[1]).rglob("*.i"):
        found = loops(source)
        # A loop that has become a call to memcpy or memset gets no verdict.
        for line, verdict in VERDICT.findall(source.with_suffix(".vec").read_text()):
            if (loop := found.get(int(line))) and loop not in SERIAL:
                if verdict == "loop vectorized":
                    vectorized.add(loop)
                else:
                    faults.add(f"{source}:{line}: loop {loop[1]} of {loop[0]}")

    functions = {function for function, _ in vectorized}
    for pattern in "*.h", "*.pxd", "*.pyx":
        for source in Path("skbvs").rglob(pattern):
            for name in set(WIDE.findall(source.read_text())) - functions:
                faults.add(f"{source}: any loop of {name}")
    if faults:
        sys.exit("\n".join(["Not vectorised for aarch64:", *sorted(faults)]))
    print(f"{len(vectorized)} loops in {len(functions)} functions use NEON.")
    for (function, number), reason in SERIAL.items():
        print(f"Loop {number} of {function} is exempt: it {reason}.")


if __name__ == "__main__":
    main()
