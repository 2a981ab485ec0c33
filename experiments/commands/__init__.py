"""One file for each `roaf` command. `cli` holds their options."""
