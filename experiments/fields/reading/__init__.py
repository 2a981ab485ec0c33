"""Users' grids and tables, read in one way for every command."""
