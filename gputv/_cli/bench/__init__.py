"""``gputv bench``: the throughput of this machine."""
