"""The one place that decides how chunks of work are run. No choice made here changes an answer."""
