"""Calls as tables for spreadsheets and for the next tool. Every dosage counts ALT."""
