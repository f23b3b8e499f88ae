"""`mbmap doctor`: what is wrong with a box, and how to fix it."""
