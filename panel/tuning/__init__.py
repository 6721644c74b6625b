"""Choosing the penalties, and solving along paths of them."""
