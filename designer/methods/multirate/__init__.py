"""The multi-rate observer of least l2 gain, after Okajima, Hosoe and Hagiwara."""
