"""`mbmap import`: road networks, their demand and their signs, as other tools keep them."""
