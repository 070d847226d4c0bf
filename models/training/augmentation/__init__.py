"""Varying log-mel examples in training, as other hearts, rooms and stethoscopes would.

All of it works on mel powers, where sounds add and a filter is a factor, so no waveform is needed.

Each transform is a small class whose fields are its parameters. A `share` is the chance that an example gets the
transform, and a `Range` is drawn from uniformly, once for each example. The transforms use these tensors:

- `log_mel` and `power`: (examples, frames, bands).
- `typical_power`: (examples, 1, bands), each band's geometric mean over time.
- `phase`: (examples, frames, 1), the place in the heart cycle. S1 starts at 0, systole at 1, S2 at 2 and diastole
  at 3. It is negative where it is unknown.
- `timing`: (examples, 1, 2), whether there is a systolic murmur, and whether there is a diastolic one.
"""
