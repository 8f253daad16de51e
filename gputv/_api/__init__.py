"""The public functions and their values. A call is checked in ``checking``, and then run in ``running``."""
