"""From a table's fields to contracts and markets."""
