"""From files and from other libraries' objects to traces."""
