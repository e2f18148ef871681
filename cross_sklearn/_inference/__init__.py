"""From known entries to a posterior. Start at ``infer.py``, which names the other steps."""
