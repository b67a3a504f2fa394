"""Turns what the readers found into a drive. Raw observations are corrected and solved for a position here."""
