"""`creve calibrate` and `creve check`: what a recording says about the set-up."""
