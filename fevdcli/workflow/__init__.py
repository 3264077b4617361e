"""Jobs: running them, saving them, and checking their results later."""
