"""The Kafka driver: a Faust worker around the engine, and the commands that feed and watch it."""
