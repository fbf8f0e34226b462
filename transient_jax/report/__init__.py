"""Terminal text, figures and the HTML page."""
