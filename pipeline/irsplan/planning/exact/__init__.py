"""The methods that find plans and prove them."""
