"""Decoders of the navigation messages that satellites broadcast."""
