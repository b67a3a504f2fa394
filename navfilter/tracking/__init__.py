"""The LSS paper's visual tracker. Nothing in navigation imports it."""
