"""Tables as people save them: reading, keys, labels and formulas."""
