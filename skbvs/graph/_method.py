"""Which method a graph's parameters ask for."""

from typing import Any

import numpy as np

# The parameters that only the node-wise methods heed, with their defaults.
_NODE_WISE = {
    "rule": "or",
    "loss_weight": "auto",
    "slab_variance": "auto",
    "marginals": "rank",
}


def is_joint(parameters: dict[str, Any]) -> bool:
    """Safe on invalid parameters, as the tags are read before `fit` checks them."""
    method = parameters["method"]
    if not isinstance(method, str):
        return False
    return method == "joint" or (method == "auto" and not _node_wise(parameters))


def resolve_method(parameters: dict[str, Any]) -> str:
    method = parameters["method"]
    if method == "joint" and (unused := _node_wise(parameters)):
        raise ValueError(
            f"method='joint' has no use for {unused[0]}. Leave that out, or use "
            "method='vb'."
        )
    if is_joint(parameters):
        return "joint"
    if parameters["n_factors"]:
        cause = _node_wise(parameters)[0] if method == "auto" else f"method={method!r}"
        raise ValueError(f"n_factors needs the joint method, which {cause} rules out.")
    return "vb" if method == "auto" else method


def _node_wise(parameters: dict[str, Any]) -> list[str]:
    """The settings that the joint method could not honour."""
    found = [
        f"{name}={parameters[name]!r}"
        for name, default in _NODE_WISE.items()
        if not (isinstance(parameters[name], str) and parameters[name] == default)
    ]
    prior = parameters["prior_inclusion"]
    prior = prior if isinstance(prior, np.ndarray) else np.array(prior, dtype=object)
    if prior.ndim == 2 and not np.array_equal(prior, prior.T):
        found.append("an asymmetric prior_inclusion")
    return found
