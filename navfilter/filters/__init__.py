"""The estimators, which all consume the steps of `navfilter.filters.steps`."""
