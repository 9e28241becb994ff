"""One subpackage per family of estimators, and the result type that they share."""
