"""Spec files, running them, saved results and the command line."""
