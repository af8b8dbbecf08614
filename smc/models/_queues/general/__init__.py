"""Queues with a general service time, or a general time between arrivals."""
