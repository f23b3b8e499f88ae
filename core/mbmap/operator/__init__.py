"""The fleet as an operator sees it, an operator's commands, and the client that sends them."""
