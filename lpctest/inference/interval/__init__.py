"""The confidence interval: each row's influence, a model of the estimate's error, and the limits."""
