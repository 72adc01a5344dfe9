"""The reports that a result hands on: JSON, and one page of HTML."""
