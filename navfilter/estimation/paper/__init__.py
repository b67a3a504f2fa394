"""The MSoD paper's filter: fit the dead-reckoned shape of the last few fixes to them, robustly, with no prior."""
