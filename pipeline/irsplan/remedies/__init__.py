"""What mends a hole: free changes to sectors, devices that hold in the street, and the harm that each does."""
