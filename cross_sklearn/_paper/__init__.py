"""The paper's two algorithms, and the quantities of its Theorem 2."""
