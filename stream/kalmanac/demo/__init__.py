"""The main job with no set-up."""
