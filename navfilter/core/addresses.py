"""Keeps the password in an address out of messages."""

import re


def without_credentials(text: str) -> str:
    """An address without its user and password. It may be mistyped, or have been made into a path."""
    scheme = re.match(r"[A-Za-z]\w+:/+", text)
    login, at, place = text.removeprefix(scheme[0] if scheme else "").rpartition("@")
    return (scheme[0] if scheme else "") + place if at and (scheme or ":" in login) else text
