"""The pictures and tables of a sweep, in the form that its swept keys call for."""
