"""Bytes from a live source in, samples out, by the parsers that read files.

An epoch ends with the last of the messages that the receiver is seen to send, NAV-EOE, a quiet moment, or the next
epoch's start. A stream cannot look ahead, so it differs from its file:

- Time counts from midnight until a date comes, if that takes over five epochs.
- A message that comes after its epoch has ended is not used.
- Rows are not sorted, and a counter that wraps or restarts is not mended. A table's units and stamps are not checked
  against its other rows, and a `fix_type` of 1 before any 3 is a fix.
- Raw measurements that precede their ephemerides are left out, for up to a minute; `--nav` avoids that.
- NMEA, HNR-PVT or raw measurements give the fixes until NAV-PVT comes.
- RTCM observations that come before any date are left out and counted, unless `--nav` or the rover gives one. They are
  always taken for the receiver's own.
- A table of ranges ends an epoch with the next one's first row, or a quiet moment. Compact RINEX is refused.
"""
