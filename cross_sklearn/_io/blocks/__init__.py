"""Work on an array block by block, wherever the blocks are."""
