import inspect

import pytest
from numpydoc.validate import validate

import skbvs

# Layout that this project does not use: a summary on the second line, and an extended
# summary, "See Also" and examples on every object.
OPTIONAL = {"GL01", "ES01", "SA01", "EX01"}


def public_names(owner, prefix):
    names = getattr(owner, "__all__", None) or dir(owner)
    for name in (name for name in names if not name.startswith("_")):
        value = getattr(owner, name)
        is_ours = getattr(value, "__module__", "").startswith("skbvs")
        if is_ours and (inspect.isfunction(value) or inspect.isclass(value)):
            yield f"{prefix}.{name}"
        if inspect.ismodule(value) or inspect.isclass(value):
            yield from public_names(value, f"{prefix}.{name}")


@pytest.mark.parametrize("name", list(public_names(skbvs, "skbvs")))
def test_docstrings_match_their_signatures(name):
    errors = validate(name)["errors"]
    assert [error for error in errors if error[0] not in OPTIONAL] == []
