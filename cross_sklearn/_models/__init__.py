"""From known entries to a posterior: the models, their noise, and the choice among them."""
