"""Terminal text, figures and the HTML page."""

from . import summaries as summaries
