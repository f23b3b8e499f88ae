"""The fleet's events, messages, overrides and settings, as versioned records."""
