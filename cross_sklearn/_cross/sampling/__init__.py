"""Cross designs: choosing them, measuring them and finding them in tables."""
