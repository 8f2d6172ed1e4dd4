"""The base classes of the estimators, their parameters, and their stored form."""
