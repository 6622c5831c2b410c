"""Recordings that are no bags: tables, folders with a file for each scan, and ColoRadar's runs."""
