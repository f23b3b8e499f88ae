"""What an agent knows, and how that outlives the process."""
