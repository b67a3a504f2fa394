"""Android's logs: GnssLogger's text and Google's device_gnss.csv."""
