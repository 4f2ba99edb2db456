"""`me schedule`: from a request's tables to a schedule's files and page."""
