"""Tables and tracks as files."""
