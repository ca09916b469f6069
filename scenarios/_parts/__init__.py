"""What several experiments share: flags, designing with many methods, and link curves."""
