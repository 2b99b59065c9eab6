"""Kriging. Private, except for `emo.Kriging`."""
