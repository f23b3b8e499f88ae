"""A user's own signs: reading their list, and finding the link of each."""
