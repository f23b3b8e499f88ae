"""The audit log: what is written into it, and the history that is read from it."""
