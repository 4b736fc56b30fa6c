"""Making a forecast path agree with targets for its sums and points."""
