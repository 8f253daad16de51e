"""The ``gputv`` command."""
