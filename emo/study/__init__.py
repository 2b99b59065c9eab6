"""Trials, their store and the run loop. Private, except for `Study`, `Trial` and `minimize`."""
