"""The compiled loops of `best`, and the flat arrays that they work on."""
