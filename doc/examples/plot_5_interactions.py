"""
Interactions with their main effects
====================================

Squares and products of the ten measurements in the diabetes data make 64 columns.
`feature_parents` lets each of them into a model only with the measurements that it is
made of.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

from skbvs import TwoPieceBVS, plotting

X, y = load_diabetes(return_X_y=True, as_frame=True)  # The columns are centred.
expansion = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
terms = expansion.fit_transform(X).drop(columns="sex^2")  # It has two values.

# %%
# A row of `powers_` says which measurements a term is made of.

parents = {
    term: list(X.columns[powers > 0])
    for term, powers in zip(
        expansion.get_feature_names_out(), expansion.powers_, strict=True
    )
    if powers.sum() > 1 and term in terms
}
free = TwoPieceBVS(random_state=0).fit(terms, y)
model = TwoPieceBVS(feature_parents=parents, random_state=0).fit(terms, y)

# %%
# Left free, age interacts with sex without being in the model itself.

_, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
plotting.plot_inclusion(free, max_features=12, ax=axes[0]).set_title("Free")
plotting.plot_inclusion(model, max_features=12, ax=axes[1]).set_title("With heredity")
plt.show()
