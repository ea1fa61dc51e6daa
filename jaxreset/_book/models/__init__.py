"""The side file of models: their kinds, reading it, and putting the models of many rows in one batch."""
