"""How good the fixes are: by what the receiver states, and by comparison with dead reckoning."""
