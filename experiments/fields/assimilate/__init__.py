"""From a history and years of observations to a reanalysis and forecasts."""
