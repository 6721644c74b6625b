"""What treated cells would have been without treatment."""
