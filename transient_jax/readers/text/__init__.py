"""The first step: bytes to text, and text to a table of cells. Nothing here knows what a column means."""
