"""The public calls, their settings and their result."""
