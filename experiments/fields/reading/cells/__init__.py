"""What a cell means: a number, a time, a position, a unit, a flag or a gap."""
