"""The state's variables, the motion and measurement models with their Jacobians, and the tuning record."""
