# A street in the shadow of a department store. docs/network.md goes through this example.
area: {name: Mannerheimintie, latitude: 60.168, longitude: 24.944}
osm: {source: "sample:helsinki"}
buildings: {default_height_m: 21}
radio: {frequency_hz: 3.5e9}
propagation: {model: street}
network: {file: sectors.csv}
target: {file: street.geojson}
sites: {rule: facade, also: [file], file: poles.csv, heights_m: [8], facade_spacing_m: 20}
plan: {min_rsrp_dbm: -85, min_sinr_db: 3, coverage: 0.95, methods: [exact]}
