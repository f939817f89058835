"""A plan in other cities: those that the map could stand for, with the radio error that measurements show."""
