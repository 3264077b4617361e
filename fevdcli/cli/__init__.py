"""The command line: flags to a job, a report to the streams, errors to exit codes."""
