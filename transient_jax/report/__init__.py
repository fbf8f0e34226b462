"""Terminal text, figures and the HTML page."""

from . import unjudged as unjudged
