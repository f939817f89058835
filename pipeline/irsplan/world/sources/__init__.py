"""Where the raw buildings, trees and streets come from: Overpass, OpenStreetMap files and GIS layers."""
