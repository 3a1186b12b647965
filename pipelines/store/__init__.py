"""Opening a database, and the bookkeeping that every format shares."""
