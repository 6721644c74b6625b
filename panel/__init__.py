"""The estimator: labelled data in, labelled results out."""
