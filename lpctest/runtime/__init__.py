"""The one place that decides how blocks of work are run. No choice made here changes an answer."""
