"""All that knows of layers and their thickness."""
