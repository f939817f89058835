"""From raw outlines and tags to solids: heights, corrections, repairs and parts."""
