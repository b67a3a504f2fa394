"""Array types, and the helpers for compiled code."""
