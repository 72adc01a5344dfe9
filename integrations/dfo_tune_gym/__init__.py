"""Policy search in Gymnasium. A saved policy must load without it, so nothing is imported here."""
