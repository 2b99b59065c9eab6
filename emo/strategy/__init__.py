"""One step of EMO: arrays in, points out. Private, except for `emo.EMO`."""
