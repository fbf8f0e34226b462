"""The cut, the verdict, the bad-start check and the run length."""
