"""What a run came to: scores, summaries, figures and the HTML page. See docs/reference/report.md.

Nothing is imported here, so that scoring a track does not load a plotting library.
"""
