"""Units, tables, heat maps and phrases, and files written safely."""
