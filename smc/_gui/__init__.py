"""The workbench in the browser, on Panel. It holds no mathematics: it calls the public interface.

`blocks`, `drawing` and `sizing` turn what a view holds into models, tasks and scripts, and need no
browser. `views/` has the controls.
"""
