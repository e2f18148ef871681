"""Tables with a column of labels for each factor."""
