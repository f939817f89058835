"""The engines that carry out a job, on this machine or on a cluster."""
