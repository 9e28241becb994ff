"""What every result shares: it is frozen, prints a summary, and can be saved."""
