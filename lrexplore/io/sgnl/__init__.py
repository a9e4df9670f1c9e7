"""The files and options of SGNL 0.2.2, GstLAL's successor, and of gw-strike 0.0.5, its ranking."""
