-- What Wireshark gives a dissector.
read_globals = { "DissectorTable", "Proto", "ProtoExpert", "ProtoField", "base", "expert" }
