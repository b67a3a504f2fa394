"""The GNSS-only filter: interacting multiple models on the fixes. It gives the track where no other sensor runs."""
