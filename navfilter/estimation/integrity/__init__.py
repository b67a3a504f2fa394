"""What a track can survive: the guard on raw GNSS, T*, protection levels and the average case."""
