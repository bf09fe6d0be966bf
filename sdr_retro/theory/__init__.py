"""The lemma, the fixed point and the exact sampler."""
