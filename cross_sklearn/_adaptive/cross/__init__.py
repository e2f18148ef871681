"""The strategy of a cross, in the terms of Zhang (2019).

A *fiber* is a line of entries along one mode, and the *body* a small subtensor. The *arm* of a mode
is the matrix whose columns are the fibers read along it, and its *joint* is its rows at the body's
indices. The *cross* is the body and all arms. A *closed form* expands the body to the whole tensor
by one matrix for each mode, which it finds from the arm and the joint.
"""
