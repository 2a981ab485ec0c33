"""Methods that fit the start of a window to the observations at its end."""
