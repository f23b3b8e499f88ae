"""Answers to operators' questions about the fleet, ready for JSON. Each may take a while."""
