"""The commands of `creve`, one in each file or folder."""
