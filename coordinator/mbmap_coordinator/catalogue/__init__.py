"""The coordinator's catalogue: where its records come from, and where its copies go."""
