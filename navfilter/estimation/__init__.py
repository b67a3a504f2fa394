"""From steps to estimates: the front end, the models, the estimators and their integrity."""
