"""The kinds of test that `decide.py` serves. Each is a `base.Batch`."""
