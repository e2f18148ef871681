"""One family of models in each folder or file. Start at ``base.py``, which says what they do."""
