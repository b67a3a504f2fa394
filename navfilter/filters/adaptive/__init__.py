"""The default method. docs/adaptive.md gives its design and the reasons for it."""
