"""Queues with several classes of jobs: in order of arrival, or with priorities."""
