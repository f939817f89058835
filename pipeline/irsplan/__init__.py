"""Plan intelligent reflecting surfaces for a real place."""
