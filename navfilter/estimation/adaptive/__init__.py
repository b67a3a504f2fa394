"""The default method. docs/method/adaptive.md gives its design and the reasons for it."""
