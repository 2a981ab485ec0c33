"""The prediction-error filter of Hoang and Baraille (2013), and its relatives."""
