"""
A diagnosis from correlated measurements
========================================

Thirty measurements of cell nuclei tell malignant from benign breast tumours almost
perfectly. Many are highly correlated, such as a radius and an area, so few are certain
alone. The credible sets say which kinds of measurement matter.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from skbvs import LogisticBVS, plotting

X, benign = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, 1 - benign, random_state=0)
model = LogisticBVS(random_state=0).fit(X_train, y_train)

print(f"Accuracy on new tumours: {model.score(X_test, y_test):.2f}")
print(model.credible_sets(min_correlation=0.8).round(2).to_string())
plotting.plot_inclusion(model)
plt.show()
