"""What ``compress`` reads next, and when it stops.

``search`` holds the loop. It drives one of three strategies, which ``choice`` picks: a ``cross``, a
``grid`` or ``singles``. All of them read through ``reads``, and are judged by ``probes``.
"""
