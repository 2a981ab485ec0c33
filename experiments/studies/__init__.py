"""What `experiment=` names: one file for each set-up."""
