"""From jobs to results: launchers, checkpoints and the cache."""
