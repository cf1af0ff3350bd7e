"""Goal-oriented mesh adaptation: from error indicators to a metric, and from that to a curved mesh of simplices."""
