"""Users' files: text in any encoding, and tables in and out. Private."""
