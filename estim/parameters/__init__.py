"""Frozen, labelled parameter objects: all that passes from an estimator to a model."""
