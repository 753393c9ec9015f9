"""Portfolio in, labelled results out."""
