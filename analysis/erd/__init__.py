"""Event-related desynchronisation before a movement (Fu, Daly and Çavuşoğlu 2006)."""
