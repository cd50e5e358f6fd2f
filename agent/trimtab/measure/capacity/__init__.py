"""What a link can carry."""
