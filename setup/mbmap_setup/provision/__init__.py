"""`mbmap provision`: the keys and configuration of a secure fleet."""
