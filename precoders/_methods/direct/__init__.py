"""The search behind the method ``direct``."""
