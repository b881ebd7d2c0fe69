"""One frame, one trial and its replay, and the work that sweep points have in common."""
