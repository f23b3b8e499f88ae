"""A simulated NTCIP 1203 sign. It shares no code with the driver, so they share no mistake."""
