"""Each device as the coordinator sees it."""
