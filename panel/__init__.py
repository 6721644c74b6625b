"""Tables in, penalties chosen, labelled results out."""
