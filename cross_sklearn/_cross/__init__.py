"""The paper's method: its algorithms, the crosses that they take, and closed forms on those."""
