"""The work on users' files: their grid, the prior, screening, CF output and maps."""
