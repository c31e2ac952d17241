"""What users hold: the fronts that check arguments, call the stages and label the datasets."""
