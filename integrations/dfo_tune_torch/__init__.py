"""The package by which pickles from 0.1.0 name an `AttackResult`. It only migrates them."""
