"""From a history of snapshots and a table of observations to an analysed field."""
