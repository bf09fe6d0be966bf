"""The experiments of Lee, Zeng and Zhang's paper, with our rules beside theirs."""
