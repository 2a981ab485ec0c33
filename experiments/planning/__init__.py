"""From words to checked jobs."""
