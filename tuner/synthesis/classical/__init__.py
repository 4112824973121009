"""Textbook analysis and design of single loops. A recipe only proposes; the verdict judges."""
