"""External programs as simulators. Private, except for `emo.Program`."""
