"""What a sign can show: faces, MULTI and wording."""
