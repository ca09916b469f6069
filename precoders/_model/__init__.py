"""The errors, and what a user hears under them."""
