"""Draw the README's picture, by running the README's own example."""

import doctest
from pathlib import Path

HERE = Path(__file__).parent

names: dict = {}
readme = (HERE.parent / "README.md").read_text(encoding="utf-8")
for example in doctest.DocTestParser().get_examples(readme):
    exec(example.source, names)

figure = names["axes"][0].figure
figure.set_size_inches(8.5, 2.4)
figure.savefig(HERE / "images" / "effects.png", dpi=100)
